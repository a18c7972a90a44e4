"""Trials on a real machine, kept in a folder."""
