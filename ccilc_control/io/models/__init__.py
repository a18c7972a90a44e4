"""Reads systems and frequency responses."""

from .read import read_model

__all__ = ["read_model"]
