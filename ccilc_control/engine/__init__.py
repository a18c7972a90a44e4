"""Solves the linear quadratic tracking problem on plain arrays."""
