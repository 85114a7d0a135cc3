"""Chargers, flexible loads and generators. They are settled first; to batteries and PV they are then load."""
