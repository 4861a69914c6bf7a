"""Closed forms, mean fields and master equations, with no simulation. Each module's `__all__` is public."""
