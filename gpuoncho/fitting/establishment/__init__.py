"""Establishment that depends on the burden, fitted to nodulectomies by simulated likelihood (Duerr 2002, B2)."""
