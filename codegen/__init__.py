"""Offline: CVXPY models, and their generation into C solvers."""
