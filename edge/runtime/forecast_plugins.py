"""Finds the forecasters that other packages add."""

from edge.errors import InputError
from edge.forecast.built_in import BUILT_IN
from edge.forecast.interface import ForecasterFactory
from edge.plugins import load_plugins, skip_plugin
from edge.site.forecasting import PLUGIN
from edge.site.schema import Site

GROUP = "edgewatt.forecasters"


def installed_forecasters() -> dict[str, ForecasterFactory]:
    """By the names that a site file uses."""
    factories = dict(BUILT_IN)
    for name, plugin in load_plugins(GROUP).items():
        if callable(plugin):
            factories[PLUGIN + name] = plugin
        else:
            skip_plugin(GROUP, name, "it is not a class or a function that takes a Subject")
    return factories


def forecasters_for(site: Site) -> dict[str, ForecasterFactory]:
    """For `Outlook.use_forecasters`. Plug-ins are loaded only if the site names one."""
    named = {kind: site.forecast.method(kind) for kind in ("load", "pv", "wind")}
    factories = dict(BUILT_IN) if BUILT_IN.keys() >= set(named.values()) else installed_forecasters()
    for kind, name in named.items():
        if name not in factories:
            remedy = f"Install it, or use one of: {', '.join(factories)}"
            raise InputError(f"forecast.{kind}: {name} is not installed. {remedy}.")
    return factories
