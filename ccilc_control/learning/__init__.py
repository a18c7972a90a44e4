"""Runs trials and holds their results."""
