"""Regulation and ramps from a feeder's batteries, on the same two layers as its voltage control."""
