"""gpuoncho fit mortality."""


def mortality() -> None:
    raise NotImplementedError
