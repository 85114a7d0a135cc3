"""Distributed scheduling of a microgrid by the predictor-corrector proximal multiplier method."""
