"""`gpuoncho bench`: the same work on one core, all cores and each GPU."""
