"""gpuoncho fit nodules."""


def nodules() -> None:
    raise NotImplementedError
