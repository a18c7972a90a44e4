"""Reads contours from G-code, DXF and SVG."""

from .read import read_path

__all__ = ["read_path"]
