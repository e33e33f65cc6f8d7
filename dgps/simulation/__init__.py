"""Synthetic receivers, for the demo, tests and benchmarks."""
