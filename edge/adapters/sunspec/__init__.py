"""SunSpec over Modbus."""

from edge.adapters.sunspec.adapter import SunSpecAdapter

__all__ = ["SunSpecAdapter"]
