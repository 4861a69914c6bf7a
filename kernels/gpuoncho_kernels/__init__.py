"""The biology of gpuoncho, written once for CPU threads and CUDA blocks. Not a public interface."""

# Raised by any change that alters a result's bits without altering the model.
ENGINE_VERSION = 1
