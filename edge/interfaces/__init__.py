"""Toward people and other systems. Every protocol goes through one `centre.ControlCentre`."""
