"""Storage that averages wind over a meshed network: how to run it, where to put it, and how much."""
