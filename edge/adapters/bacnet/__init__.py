"""Loads and meters on BACnet/IP."""

from edge.adapters.bacnet.adapter import BacnetAdapter

__all__ = ["BacnetAdapter"]
