"""Picks the adapter for a device's link. A protocol's library is imported only if a site uses it."""

import importlib

from edge.adapters.base import Adapter, Context
from edge.devices import Device
from edge.errors import InputError

_ADAPTERS = {
    "sunspec": ("edge.adapters.sunspec", "SunSpecAdapter"),
    "mqtt": ("edge.adapters.mqtt", "MqttAdapter"),
    "opcua": ("edge.adapters.opcua", "OpcUaAdapter"),
}


def create_adapter(name: str, device: Device, context: Context) -> Adapter:
    if device.link is None:
        raise InputError(f"devices.{name} has no link. Add one to run it live.")
    module, adapter_class = _ADAPTERS[device.link.protocol]
    adapter: Adapter = getattr(importlib.import_module(module), adapter_class)(name, device, context)
    return adapter
