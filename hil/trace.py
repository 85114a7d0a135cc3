"""What the plant did, one row a step: mean powers, and each SoC at the step's end."""

import csv
import io

from edge.series.series import iso
from hil.plant import Plant


class Trace:
    def __init__(self, plant: Plant, start: float, step_s: float) -> None:
        self.times: list[float] = []
        self.columns: dict[str, list[float]] = {"grid_kw": []}
        for name in plant.site.devices:
            if name != plant.meter.name:
                self.columns[f"{name}_kw"] = []
            if name in plant.batteries:
                self.columns[f"{name}_soc"] = []
            if name in plant.rooms:
                self.columns[f"{name}_c"] = []
        self._plant = plant
        self._start = start
        self._step_s = step_s
        self._covered_s = 0.0

    def add(self, time: float, seconds: float) -> None:
        """Call it after the plant has advanced from `time` by `seconds`."""
        step_start = self._start + (time - self._start + 1e-6) // self._step_s * self._step_s
        if not self.times or self.times[-1] != step_start:
            self.times.append(step_start)
            self._covered_s = 0.0
            for values in self.columns.values():
                values.append(0.0)
        self._covered_s += seconds
        plant = self._plant
        powers = {f"{name}_kw": each.kw for name, each in plant.devices.items() if each is not plant.meter}
        for column, kw in (powers | {"grid_kw": plant.grid_kw}).items():
            self.columns[column][-1] += (kw - self.columns[column][-1]) * seconds / self._covered_s
        for name, battery in plant.batteries.items():
            self.columns[f"{name}_soc"][-1] = battery.soc
        for name, room in plant.rooms.items():
            self.columns[f"{name}_c"][-1] = room.temperature_c

    def csv(self) -> str:
        file = io.StringIO()
        writer = csv.writer(file, lineterminator="\n")
        # A spreadsheet would run a name that starts like a formula.
        writer.writerow(["time", *(f"'{name}" if name[0] in "=+-@" else name for name in self.columns)])
        for time, *values in zip(self.times, *self.columns.values(), strict=True):
            writer.writerow([iso(time, self._plant.site.zone), *(f"{value:z.6f}" for value in values)])
        return file.getvalue()
