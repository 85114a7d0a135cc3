"""Devices on an IEC 61850 server, over MMS."""

from edge.adapters.iec61850.adapter import Iec61850Adapter

__all__ = ["Iec61850Adapter"]
