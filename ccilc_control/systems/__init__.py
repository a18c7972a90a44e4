"""The adapter from python-control objects to plain arrays."""
