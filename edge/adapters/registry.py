"""Picks the adapter for a device's link. A protocol's library is imported only if a site uses it."""

import importlib
import importlib.util

from edge.adapters.base import Adapter, Context
from edge.devices import Device
from edge.errors import InputError

_ADAPTERS = {
    "sunspec": "edge.adapters.sunspec:SunSpecAdapter",
    "modbus": "edge.adapters.modbus.adapter:ModbusAdapter",
    "mqtt": "edge.adapters.mqtt:MqttAdapter",
    "opcua": "edge.adapters.opcua:OpcUaAdapter",
    "ocpp": "edge.adapters.ocpp:OcppAdapter",
    "iec61850": "edge.adapters.iec61850:Iec61850Adapter",
    "bacnet": "edge.adapters.bacnet:BacnetAdapter",
}
_PROFILE_ADAPTERS = {
    "mqtt": "edge.adapters.mqtt.profile_adapter:MqttProfileAdapter",
    "opcua": "edge.adapters.opcua.profile_adapter:OpcUaProfileAdapter",
}
_PACKAGES = {"paho": "paho-mqtt", "pymodbus": "'pymodbus<3.17'"}
_EXTRAS = {"iec61850": "open61850", "bacnet": "bacpypes3"}  # each extra is named after its protocol


def require_extra(name: str, protocol: str) -> None:
    """Imports nothing."""
    if protocol in _EXTRAS and importlib.util.find_spec(_EXTRAS[protocol]) is None:
        raise InputError(
            f"devices.{name}: {protocol} needs an extra that is not installed. "
            f"Run `pip install 'edgewatt[{protocol}]'`, or for a gateway make its bundle again."
        )


def create_adapter(name: str, device: Device, context: Context) -> Adapter:
    if device.link is None:
        raise InputError(f"devices.{name} has no link. Add one to run it live.")
    protocol = device.link.protocol
    if protocol not in _ADAPTERS:
        from edge.adapters.plugins import plugin_adapters

        return plugin_adapters()[protocol](name, device, context)
    require_extra(name, protocol)
    has_profile = getattr(device.link, "profile", None) is not None
    adapters = _ADAPTERS | _PROFILE_ADAPTERS if has_profile else _ADAPTERS
    module, _, kind = adapters[protocol].partition(":")
    try:
        adapter_class: type[Adapter] = getattr(importlib.import_module(module), kind)
    except ModuleNotFoundError as error:  # a small install has only the libraries that its site needed
        missing = str(error.name).partition(".")[0]
        package = _PACKAGES.get(missing, missing)
        raise InputError(f"devices.{name}: {protocol} needs a library. Run: pip install {package}") from None
    return adapter_class(name, device, context)
