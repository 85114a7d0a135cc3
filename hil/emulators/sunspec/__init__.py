"""Plant devices as SunSpec servers on Modbus TCP."""

from hil.emulators.sunspec.emulator import SunSpecEmulator

__all__ = ["SunSpecEmulator"]
