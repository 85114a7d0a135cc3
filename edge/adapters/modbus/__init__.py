"""Modbus over TCP, over a serial port, and as RTU frames over TCP."""

from edge.adapters.modbus.unit import MAX_READ, ModbusUnit, NoAnswerError, RefusedError

__all__ = ["MAX_READ", "ModbusUnit", "NoAnswerError", "RefusedError"]
