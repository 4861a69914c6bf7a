"""Closed forms and mean-field models, with no simulation. Each module's `__all__` is public."""
