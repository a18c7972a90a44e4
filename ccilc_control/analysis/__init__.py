"""Convergence and robustness."""
