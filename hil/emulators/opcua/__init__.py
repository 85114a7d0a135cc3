"""Plant devices as OPC UA servers."""

from hil.emulators.opcua.emulator import OpcUaEmulator

__all__ = ["OpcUaEmulator"]
