"""Measurements of speed and memory. `make bench` runs each `bench_*` module."""
