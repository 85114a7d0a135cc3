"""Time series of load, PV and prices: reading and resampling."""
