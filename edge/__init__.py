"""What runs on the gateway."""

__version__ = "0.1.0"
