"""Reads measured signals and sampled references."""

from .read import Log, read_log, read_reference

__all__ = ["Log", "read_log", "read_reference"]
