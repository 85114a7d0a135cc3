"""Packs all that a gateway needs into one folder."""
