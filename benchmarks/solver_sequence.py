"""The rolling sequence of problems that a back-test of the office solves."""

from dataclasses import dataclass, field
from pathlib import Path

from edge.policies import Mpc, Plan, Situation
from edge.series.reader import read_series
from edge.series.series import parse_time
from edge.site.loader import load_site
from edge.site.schema import DAY_S, Site
from edge.solvers.interface import Parameters, Solution, Solver
from hil.backtest import run_backtest
from hil.synthetic import synthetic_series

CASE = Path(__file__).parents[2] / "shared" / "cases" / "office"
START = "2024-04-29T00:00:00+02:00"
HISTORY_DAYS = 28

_LIKE_THE_OFFICE = {
    "name": "office",
    "grid": {"import_limit_kw": 120, "export_limit_kw": 100},
    "devices": {
        "battery": {"kind": "battery", "capacity_kwh": 200, "max_charge_kw": 100, "max_discharge_kw": 100},
        "roof": {"kind": "pv", "rated_kw": 160},
        "main": {"kind": "meter"},
    },
}


@dataclass
class Recording:
    """Stands as both the policy and its solver, and keeps what each is given."""

    site: Site
    source: str
    solver: Solver
    situations: list[Situation] = field(default_factory=list)
    parameters: list[Parameters] = field(default_factory=list)

    def plan(self, site: Site, situation: Situation) -> Plan:
        self.situations.append(situation)
        return Mpc(self).plan(site, situation)

    def solve(self, parameters: Parameters) -> Solution:
        self.parameters.append(dict(parameters))
        return self.solver.solve(parameters)


def record_office(solver: Solver, days: int) -> Recording:
    """On the measured series where it is at hand, else on a synthetic one."""
    start = parse_time(START, None)
    if CASE.is_dir():
        recording = Recording(load_site(CASE / "site.yaml"), "the measured office", solver)
        series = read_series(CASE / "series.csv", recording.site.zone)
    else:
        recording = Recording(Site.model_validate(_LIKE_THE_OFFICE), "a synthetic office", solver)
        series = synthetic_series(recording.site, start - HISTORY_DAYS * DAY_S, HISTORY_DAYS + days + 2)
    run_backtest(recording.site, series, start, days, recording)
    return recording
