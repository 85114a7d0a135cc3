"""A schedule as a table, a JSON document and a page."""

from collections.abc import Mapping
from datetime import datetime
from html import escape
from typing import Any

import numpy as np

from coordinator.networked.devices import Battery, Household, Remote, Thermostatic
from coordinator.networked.microgrid import Microgrid
from coordinator.networked.profiles import Window
from coordinator.pcpm.central import Agreement
from coordinator.pcpm.local import OWN
from coordinator.pcpm.whole import Outcome
from edge.arrays import Floats
from edge.cli.output import print_table
from edge.report.course import Course
from edge.report.plots import plot
from edge.report.style import STYLE
from edge.site.schema import Site

MOST_COLUMNS = 6  # of devices; more are added up by kind
SOC_ROUNDING = 0.005


def over_time(microgrid: Microgrid, window: Window, title: str, lines: Mapping[str, Floats]) -> str:
    site, nothing = Site.model_construct(timezone=microgrid.file.timezone), np.zeros(window.steps)
    course = Course(site, window.start, window.step_s, nothing, {}, {}, {}, nothing, nothing, nothing)
    return plot(course, title, [(name, np.nan_to_num(values)) for name, values in lines.items()])


def powers_kw(microgrid: Microgrid, agreement: Agreement) -> dict[str, Floats]:
    devices, totals = microgrid.file.devices, dict[str, Floats]()
    for (name, device), kw in zip(devices.items(), agreement.point.taken_kva.real, strict=True):
        label = name if len(devices) <= MOST_COLUMNS else device.kind.replace("_", " ")
        totals[label] = totals.get(label, 0) + kw
    return totals


def costs(outcome: Outcome, central: Outcome | None) -> dict[str, float]:
    return {"cost": outcome.cost} | ({"central_cost": central.cost} if central else {})


def warnings(
    microgrid: Microgrid, agreement: Agreement, outcome: Outcome | None = None, central: Outcome | None = None
) -> list[str]:
    found = [f"A limit is not kept: {text}." for _, text in agreement.check.breaches]
    if not agreement.converged:
        found.append(
            f"After {len(agreement.residuals)} rounds the residual is still {agreement.residuals[-1]:.2g}. "
            "Raise scheduling.max_rounds, or give a typical_price."
        )
    found += [each.warning(microgrid.file.zone) for each in agreement.rebounds]
    if central and agreement.check.holds and not central.check.holds:
        found.append("The central solution invents losses and breaks a limit, so its cost cannot be had.")
    if outcome is None:
        return found
    if remote := microgrid.devices(Remote):
        found.append(f"Remote devices answer only live, and take their silent_kw here: {', '.join(remote)}.")
    for name, battery in microgrid.devices(Battery).items():
        soc = outcome.problems[name].states(outcome.answers[name])[OWN]
        if soc.max() > max(battery.soc_max, battery.soc_initial) + SOC_ROUNDING:
            found.append(
                f"{name} would have to waste energy at a negative price, or reach an SoC of {soc.max():.0%}. "
                "Give it a wear_cost_per_kwh."
            )
    return found


def document(
    microgrid: Microgrid, agreement: Agreement, outcome: Outcome | None = None, central: Outcome | None = None
) -> dict[str, Any]:
    check, point, file = agreement.check, agreement.point, microgrid.file
    prices = point.price[np.unique(microgrid.nodes, return_inverse=True)[1]]
    devices: dict[str, dict[str, Any]] = {
        name: {"kw": _listed(kva.real), "kvar": _listed(kva.imag), "price": _listed(price.real)}
        for name, kva, price in zip(file.devices, point.taken_kva, prices, strict=True)
    }
    for name, problem in outcome.problems.items() if outcome else ():
        assert outcome
        answer, device = outcome.answers[name], file.devices[name]
        states = problem.states(answer)
        devices[name]["cost"] = _listed(answer.cost)
        if isinstance(device, Battery):
            devices[name]["soc"] = _listed(states[OWN])
        if isinstance(device, Household):
            devices[name]["appliances"] = {
                part: {"kw": _listed(answer.parts_kw[part])}
                | ({"temperature_c": _listed(states[part])} if isinstance(each, Thermostatic) else {})
                for part, each in device.appliances.items()
            }
    return {
        "time": [each.isoformat() for each in _times(microgrid, agreement)],
        "rounds": len(agreement.residuals),
        "converged": agreement.converged,
        "holds": check.holds,
        "warnings": warnings(microgrid, agreement, outcome, central),
        **{key: _listed(value) for key, value in (costs(outcome, central) if outcome else {}).items()},
        "grid_kw": _listed(check.grid_kva.real),
        "grid_kva": _listed(np.abs(check.grid_kva)),
        "losses_kw": _listed(check.losses_kw),
        "v_min_pu": _listed(check.lowest_pu),
        "v_max_pu": _listed(check.highest_pu),
        "cone_gap_kva": agreement.cone_gap_kva,
        "devices": devices,
    }


def print_schedule(
    microgrid: Microgrid, agreement: Agreement, money: Mapping[str, float] | None = None
) -> None:
    check = agreement.check
    columns = [(f"{name} kW", kw, "z,.1f") for name, kw in powers_kw(microgrid, agreement).items()]
    columns += [("grid kW", check.grid_kva.real, "z,.1f"), ("grid kVA", np.abs(check.grid_kva), ",.1f")]
    columns += [("lowest pu", check.lowest_pu, ".4f"), ("highest pu", check.highest_pu, ".4f")]
    print_table(
        ["time", *(title for title, _, _ in columns)],
        (
            [f"{time:%a %H:%M}", *(format(values[step], style) for _, values, style in columns)]
            for step, time in enumerate(_times(microgrid, agreement))
        ),
    )
    verdict = "every limit holds" if check.holds else "a limit is broken"
    print(f"\nAfter {len(agreement.residuals)} rounds, by the AC power flow {verdict}.")
    for key, value in (money or {}).items():
        print(f"The {key.replace('_', ' ')} is {value:z,.2f}.")


def page(outcome: Outcome, agreement: Agreement, central: Outcome | None) -> str:
    microgrid, check, window = outcome.microgrid, agreement.check, agreement.conditions.window
    voltages = {"lowest": 100 * (check.lowest_pu - 1), "highest": 100 * (check.highest_pu - 1)}
    prices = agreement.point.price.real
    figures = {
        "Power taken, in kW": powers_kw(microgrid, agreement) | {"from the grid": check.grid_kva.real},
        "Voltage, in percent from nominal": voltages,
        "Price of a kWh": {"cheapest bus": prices.min(axis=0), "dearest bus": prices.max(axis=0)},
    }
    plots = [over_time(microgrid, window, title, lines) for title, lines in figures.items()]
    notes = [
        f"The {key.replace('_', ' ')} is {value:z,.2f}." for key, value in costs(outcome, central).items()
    ]
    title = escape(f"The schedule of {microgrid.file.name}")
    remarks = "".join(
        f"<p>{escape(each)}</p>" for each in notes + warnings(microgrid, agreement, outcome, central)
    )
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{title}</title><style>{STYLE}</style><h1>{title}</h1>{remarks}{''.join(plots)}</html>\n"
    )


def _times(microgrid: Microgrid, agreement: Agreement) -> list[datetime]:
    return [datetime.fromtimestamp(each, microgrid.file.zone) for each in agreement.conditions.window.starts]


def _listed(values: Floats | float) -> Any:
    """Null where the power flow has no solution."""
    rounded = np.round(values, 6) + 0.0
    return np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()
