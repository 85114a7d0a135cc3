"""Warnings of links whose commands do not end by themselves."""

from collections.abc import Iterator

from edge.devices.links_points import BacnetLink, Iec61850Link
from edge.site.schema import Site


def timer_warnings(site: Site) -> Iterator[str]:
    """Where the site file alone shows that a setpoint outlives the controller."""
    for name in site.safe_kw:
        link, key = site.devices[name].link, f"devices.{name}.link"
        if isinstance(link, BacnetLink):
            yield (
                f"{key}: BACnet has no revert timer, so if the controller dies, its last command stays at "
                f"priority {link.priority}. Have the building's own controller bound it, or clear it"
            )
            if link.priority <= 8:
                yield f"{key}.priority: an operator, at 8, cannot override {link.priority}. Use 9 to 16"
        elif isinstance(link, Iec61850Link):
            points = link.points_of(site.devices[name].kind)
            for role in ("timer", "fallback")[: 1 + (site.safe_kw[name] is not None)]:
                if role not in points:
                    yield (
                        f"{key}.points.{role}: with none, the device keeps its last setpoint if the "
                        "controller dies. Name one if it has one"
                    )
