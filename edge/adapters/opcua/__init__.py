"""Devices on an OPC UA server."""

from edge.adapters.opcua.adapter import SIGNAL_NODES, OpcUaAdapter

__all__ = ["SIGNAL_NODES", "OpcUaAdapter"]
