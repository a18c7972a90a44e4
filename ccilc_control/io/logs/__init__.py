"""Reads measured signals and sampled references."""

from .log import Log
from .read import AxisOrderNotice, as_reference, read_log, read_reference, read_signals

__all__ = ["AxisOrderNotice", "Log", "as_reference", "read_log", "read_reference", "read_signals"]
