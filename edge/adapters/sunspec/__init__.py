"""SunSpec over Modbus TCP."""

from edge.adapters.sunspec.adapter import SunSpecAdapter

__all__ = ["SunSpecAdapter"]
