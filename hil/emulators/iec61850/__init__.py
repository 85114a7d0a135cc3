"""Plant devices as IEC 61850 servers."""

from hil.emulators.iec61850.emulator import Iec61850Emulator

__all__ = ["Iec61850Emulator"]
