"""gpuoncho fit exposure."""


def exposure() -> None:
    raise NotImplementedError
