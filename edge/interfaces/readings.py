"""What the last cycle says about the site as a whole."""

import math

from edge.runtime.runtime import Runtime


def trusted_kw(runtime: Runtime, name: str) -> float | None:
    reading, decision = runtime.snapshot.readings.get(name), runtime.decision
    if reading is None or decision is None or (name in decision.problems and name in decision.distrusted):
        return None
    return 0.0 if reading.asleep else reading.kw


def load_kw(runtime: Runtime) -> float | None:
    """The power of a device that is not trusted counts as load."""
    if (grid_kw := trusted_kw(runtime, runtime.site.meter[0])) is None:
        return None
    return grid_kw - sum(trusted_kw(runtime, name) or 0.0 for name in runtime.site.powered)


def limits_kw(runtime: Runtime) -> tuple[float | None, float | None]:
    """The import and export limits in force, both positive."""
    time, meter = runtime.snapshot.time, runtime.snapshot.readings.get(runtime.site.meter[0])
    lowest_kw, highest_kw = runtime.controller.director.grid.range_during_kw(time, time + 1e-3)
    if meter and meter.import_limit_kw is not None and meter.import_limit_kw >= 0:
        highest_kw = min(highest_kw, meter.import_limit_kw)
    return highest_kw if math.isfinite(highest_kw) else None, -lowest_kw if math.isfinite(lowest_kw) else None
