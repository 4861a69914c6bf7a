"""What gpuoncho raises and warns with."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message says where it is and how to mend it."""


class RunError(RuntimeError):
    """A run that began could not finish."""


class InputWarning(UserWarning):
    """Something the user gave can be used, but may not do what they meant."""
