"""Timings and comparisons. Run each from the checkout as `python -m benchmarks.<name>`."""
