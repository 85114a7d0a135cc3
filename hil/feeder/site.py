"""One site of a feeder on the bench, with made-up load, sun and prices."""

from dataclasses import replace
from pathlib import Path

from edge.errors import InputError
from edge.fields import format_duration
from hil.scenario import Scenario
from hil.setup import Setup

CYCLE_S = 60.0
METER_NOISE = 2e-4  # of the site's scale: a meter with none would pass for frozen


def site_setup(path: Path, start: str, duration_s: float, **coordination: object) -> Setup:
    """`coordination` replaces keys of the site's `coordinator`. All sites get the same weather."""
    keys = {"site": str(path), "start": start, "duration": format_duration(duration_s)}
    setup = Setup.of(Scenario.model_validate(keys | {"cycle": format_duration(CYCLE_S)}))
    direct = {name: {"protocol": "direct"} for name in setup.site.devices}
    meter = {"protocol": "direct", "noise_kw": METER_NOISE * setup.site.scale_kw}
    devices = direct | {setup.site.meter[0]: meter}
    scenario = Scenario.model_validate(keys | {"cycle": format_duration(CYCLE_S), "devices": devices})
    if setup.site.coordinator is None:
        raise InputError(f"{path}: has no section `coordinator`. Add one.")
    site = setup.site.replace(coordinator=setup.site.coordinator.model_copy(update=coordination))
    return replace(setup, scenario=scenario, site=site)
