"""Benchmarks. Run `python -m benchmarks suite` or `python -m benchmarks table`."""
