"""The microgrid of the study `microgrid-admm`: its site, its days, and its controllers at work."""
