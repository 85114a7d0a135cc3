"""Plant chargers as OCPP charge points."""

from hil.emulators.ocpp.emulator import OcppEmulator

__all__ = ["OcppEmulator"]
