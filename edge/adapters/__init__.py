"""One protocol a module. The names here are what an adapter's plug-in may use, and they are kept."""

from edge.adapters.base import Adapter, Context, Order, Status
from edge.adapters.support import check_order, fit_order
from edge.devices import Device, Reading
from edge.devices.links import Host, PluginLink
from edge.errors import DeviceError
from edge.fields import Port

__all__ = [
    "Adapter",
    "Context",
    "Device",
    "DeviceError",
    "Host",
    "Order",
    "PluginLink",
    "Port",
    "Reading",
    "Status",
    "check_order",
    "fit_order",
]
