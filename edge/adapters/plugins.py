"""Adapters from other packages. An entry point's name is the protocol that it adds."""

from functools import cache
from inspect import isabstract

from edge.adapters.base import Adapter
from edge.devices.links import PROTOCOLS, PluginLink
from edge.plugins import load_plugins, skip_plugin

GROUP = "edgewatt.adapters"


@cache
def plugin_adapters() -> dict[str, type[Adapter]]:
    adapters = {}
    for name, plugin in load_plugins(GROUP).items():
        if name in PROTOCOLS:
            skip_plugin(GROUP, name, "its name is that of a built-in protocol")
        elif not isinstance(plugin, type) or not issubclass(plugin, Adapter):
            skip_plugin(GROUP, name, "it is not a subclass of Adapter")
        elif isabstract(plugin):
            skip_plugin(GROUP, name, f"it lacks {', '.join(sorted(plugin.__abstractmethods__))}")
        elif not isinstance(plugin.link_type, type) or not issubclass(plugin.link_type, PluginLink):
            skip_plugin(GROUP, name, "its link_type is not a subclass of PluginLink")
        else:
            adapters[name] = plugin
    return adapters
