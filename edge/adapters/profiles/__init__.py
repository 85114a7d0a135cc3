"""Devices described as data. docs/profiles.md is the format's manual."""
