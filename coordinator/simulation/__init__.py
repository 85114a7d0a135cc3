"""Simulated months of a feeder, for the studies. The controllers in them are the live ones."""
