"""Example sites and bench scenarios."""
