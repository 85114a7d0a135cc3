"""Finds what other packages add through entry points. docs/plugins.md lists the groups."""

import logging
from importlib.metadata import EntryPoint, entry_points

from edge.errors import describe

_log = logging.getLogger("edgewatt.plugins")
_reported: set[str] = set()


def load_plugins(group: str) -> dict[str, object]:
    """Each plug-in of a group by its name. One that cannot be loaded is named in the log, and skipped."""
    plugins: dict[str, object] = {}
    for point in sorted(entry_points(group=group), key=lambda point: (point.name, point.value)):
        if point.name in plugins:
            skip_plugin(group, point.name, f"{_origin(point)} uses a name that is taken")
            continue
        try:
            plugins[point.name] = point.load()
        except (Exception, SystemExit) as error:
            skip_plugin(group, point.name, f"{_origin(point)} cannot be loaded: {describe(error)}")
    return plugins


def skip_plugin(group: str, name: str, cause: str) -> None:
    """Says once why a plug-in is left out, such as one that loads but is of the wrong type."""
    message = f"plug-in {name!r} of {group} is skipped: {cause.rstrip('.')}. Upgrade or uninstall it."
    if message not in _reported:
        _reported.add(message)
        _log.warning("%s", message)


def _origin(point: EntryPoint) -> str:
    return f"{point.value} of the package {point.dist.name}" if point.dist else point.value
