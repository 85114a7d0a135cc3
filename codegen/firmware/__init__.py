"""Puts `firmware_stub`, a site's settings and its solver in one folder, and builds it."""
