"""Paths, references and closest points."""
