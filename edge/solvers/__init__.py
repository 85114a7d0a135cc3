"""Finds a generated solver, loads it, feeds it and checks its answer."""
