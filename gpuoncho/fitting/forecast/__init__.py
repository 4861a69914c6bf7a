"""Forecasts for real sites: simulations weighed by the surveys of each."""
