"""Calibration and fits."""
