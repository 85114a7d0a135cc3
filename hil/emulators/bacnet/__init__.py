"""Plant loads and meters as BACnet/IP devices."""

from hil.emulators.bacnet.emulator import BacnetEmulator

__all__ = ["BacnetEmulator"]
