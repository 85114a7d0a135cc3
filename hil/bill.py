"""What a site pays: energy, each month's peak, reactive energy and fuel."""

from datetime import datetime

from edge.site.schema import Site
from hil.period import Period
from hil.plant import Plant


class Bill:
    """A month that the period only touches pays its whole demand charge."""

    def __init__(self, site: Site, period: Period) -> None:
        self.fuel = 0.0
        self._site = site
        self._period = period
        self._running = 0.0
        self._peaks_kw: dict[tuple[int, int], float] = {}
        self._interval = self._imported_kws = self._seen_s = 0.0

    @property
    def total(self) -> float:
        return self._running + self.fuel + self._site.grid.demand_charge_per_kw * sum(self.peaks_kw)

    @property
    def peaks_kw(self) -> list[float]:
        return list(self._with_running_interval().values())

    def meter(self, plant: Plant, time: float, seconds: float) -> None:
        """Call it after the plant has advanced from `time`."""
        if not plant.surroundings.islanded:
            kvar = plant.grid_kvar if self._site.grid.reactive_price_per_kvarh else 0.0
            self.add(time, seconds, plant.grid_kw, kvar)
        self.fuel = sum(generator.fuel_cost for generator in plant.generators.values())

    def add(self, time: float, seconds: float, grid_kw: float, kvar: float = 0.0) -> None:
        truth, grid = self._period.truth, self._site.grid
        price = (truth.import_price if grid_kw > 0 else truth.export_price)[self._period.row_at(time)]
        self._running += (float(price) * grid_kw + grid.reactive_price_per_kvarh * abs(kvar)) * seconds / 3600
        if grid.demand_charge_per_kw:
            if (interval := time // grid.demand_interval) != self._interval:
                self._peaks_kw = self._with_running_interval()
                self._interval, self._imported_kws, self._seen_s = interval, 0.0, 0.0
            self._imported_kws += max(grid_kw, 0.0) * seconds
            self._seen_s += seconds

    def _with_running_interval(self) -> dict[tuple[int, int], float]:
        if not self._seen_s:
            return self._peaks_kw
        interval_s = self._site.grid.demand_interval
        local = datetime.fromtimestamp(self._interval * interval_s, self._site.zone)
        month, kw = (local.year, local.month), self._imported_kws / max(self._seen_s, interval_s)
        return self._peaks_kw | {month: max(self._peaks_kw.get(month, 0.0), kw)}
