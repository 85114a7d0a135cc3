"""Which transport joins the central controller and the local ones."""

from pathlib import Path

from coordinator.networked.settings import MicrogridFile
from edge.errors import InputError
from edge.messages import Transport, pcpm


def open_transport(file: MicrogridFile, path: Path, local: str | None = None) -> Transport:
    """The central controller's end, or that of the local controller of the device `local`."""
    if file.broker is None:
        raise InputError(
            f"{path}:1: broker: is missing, and live controllers talk through it. "
            "Add `broker: {protocol: mqtt, host: 127.0.0.1, topic: microgrid}`."
        )
    from edge.messages.mqtt import MqttTransport

    return MqttTransport(file.broker, pcpm.CENTRAL if local is None else pcpm.local(local))
