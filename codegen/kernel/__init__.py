"""Prepares a problem for our own interior-point kernel, whose C is in `codegen/c/kernel`."""
