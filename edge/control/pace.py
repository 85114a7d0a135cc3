"""How often the controller runs, and how far its readings may trail the truth."""

from dataclasses import dataclass

from edge.site.schema import Site

MOST_LAG_CYCLES = 40


@dataclass(frozen=True, slots=True)
class Pace:
    cycle_s: float
    lag_s: float = 0.0
    lease_s: float = 0.0  # how long a setpoint holds unless it is renewed
    exact: bool = False  # readings come from a series: none is late, noisy or wrong

    @property
    def lag_cycles(self) -> int:
        return min(int(self.lag_s / self.cycle_s + 1e-6), MOST_LAG_CYCLES)

    @classmethod
    def live(cls, site: Site, cycle_s: float | None = None) -> "Pace":
        cycle_s = cycle_s or site.control.cycle
        return cls(cycle_s, site.meter[1].max_lag, max(site.control.lease, 3 * cycle_s))

    @classmethod
    def replay(cls, cycle_s: float) -> "Pace":
        return cls(cycle_s, exact=True)
