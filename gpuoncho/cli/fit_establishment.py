"""gpuoncho fit establishment."""


def establishment() -> None:
    raise NotImplementedError
