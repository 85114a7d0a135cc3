"""Plant devices as Modbus servers that their profiles lay out."""

from hil.emulators.modbus.emulator import GENERIC_PROFILE, ModbusEmulator

__all__ = ["GENERIC_PROFILE", "ModbusEmulator"]
