"""Which transport joins the central controller and the local ones."""

import importlib.util
from pathlib import Path

from coordinator.networked.settings import MicrogridFile
from edge.errors import InputError
from edge.messages import Transport, pcpm
from edge.messages.iec61850.settings import Iec61850Schedules
from edge.site.yaml_document import read_yaml


def open_transport(file: MicrogridFile, path: Path, local: str | None = None) -> Transport:
    """The central controller's end, or that of the local controller of the device `local`."""
    if file.iec61850:
        return _over_iec61850(file, file.iec61850, path, local)
    if file.broker is None:
        raise InputError(
            f"{path}:1: broker: is missing, and live controllers talk through it. "
            "Add `broker: {protocol: mqtt, host: 127.0.0.1, topic: microgrid}`, or `iec61850`."
        )
    from edge.messages.mqtt import MqttTransport

    return MqttTransport(file.broker, pcpm.CENTRAL if local is None else pcpm.local(local))


def _over_iec61850(
    file: MicrogridFile, settings: Iec61850Schedules, path: Path, local: str | None
) -> Transport:
    def fault(problem: str) -> InputError:
        return InputError(f"{path}:{read_yaml(path).line_of(('iec61850',))}: iec61850: {problem}.")

    if importlib.util.find_spec("open61850") is None:
        raise fault("needs an extra that is not installed. Run `pip install 'edgewatt[iec61850]'`")
    needed = list(file.devices) if local is None else [local]
    if missing := [name for name in needed if name not in settings.servers]:
        raise fault(f"{missing[0]} has no server. Under `servers`, give it a host and a port")
    if local is None:
        from edge.messages.iec61850.central import CentralTransport

        return CentralTransport(settings)
    from edge.messages.iec61850.local import LocalTransport

    return LocalTransport(settings, local, file.horizon.steps)
