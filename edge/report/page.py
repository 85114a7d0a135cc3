"""Puts the page together. Whatever a user named passes through `escape`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import numpy as np

from edge.arrays import Floats
from edge.report.course import Course
from edge.report.plots import COLOURS, plot
from edge.report.style import STYLE

MAX_WEEKS = 54  # that get plots of their own
_DAY_S = 86400
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    remark: str = ""


@dataclass(frozen=True)
class Report:
    title: str
    course: Course
    bills: Mapping[str, float]  # the first is what savings are counted from
    ours: str  # its key in `bills`
    remarks: Sequence[str] = ()
    assumed: Sequence[str] = ()
    tables: Sequence[Table] = field(default_factory=tuple)


def render(report: Report) -> str:
    course, site = report.course, report.course.site
    span = " to ".join(f"{course.local(time):%Y-%m-%d %H:%M}" for time in (course.start, course.end))
    title = escape(f"{site.name}: {report.title}")
    parts = [
        f"<h1>{title}</h1><p>{span}, {escape(site.timezone)}, in steps of {course.step_s / 60:g} min</p>",
        _headlines(report),
        _table(_bills(report), list(report.bills).index(report.ours)),
        _list(report.remarks),
        *map(_table, report.tables),
        "<h2>Course</h2><p>Power is positive when the site imports, and when a device takes it.</p>",
        _plots(course),
        _weeks(course),
        *map(_table, (_energies(course), _batteries(course), _peaks(course))),
        f"<h2>Assumed in reading the series</h2>{_list(report.assumed)}" * bool(report.assumed),
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{STYLE}</style></head>\n<body>" + "\n".join(parts) + "</body></html>\n"
    )


def _list(items: Iterable[str]) -> str:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ul>{listed}</ul>" if listed else ""


def _headlines(report: Report) -> str:
    course, currency = report.course, report.course.site.currency
    baseline, cost = next(iter(report.bills.items()))
    figures = {
        "Bill": f"{report.bills[report.ours]:z,.2f} {currency}",
        f"Saved against {baseline}": f"{cost - report.bills[report.ours]:z,.2f} {currency}",
        "Peak import": f"{course.peaks_kw['import']:,.1f} kW",
    }
    if course.soc:
        figures["Cycles" if len(course.soc) == 1 else "Most cycles"] = (
            f"{max(map(course.cycles, course.soc)):,.1f}"
        )
    cards = (f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in figures.items())
    return f"<dl>{''.join(cards)}</dl>"


def _table(table: Table, marked: int | None = None) -> str:
    def row(cells: Sequence[str], tag: str, is_marked: bool = False) -> str:
        start = '<tr class="ours">' if is_marked else "<tr>"
        return start + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    if not table.rows:
        return ""
    body = "".join(row(cells, "td", index == marked) for index, cells in enumerate(table.rows))
    return (
        f'<h2>{escape(table.title)}</h2><div class="scroll"><table><thead>{row(table.header, "th")}</thead>'
        f"<tbody>{body}</tbody></table></div>" + f"<p>{escape(table.remark)}</p>" * bool(table.remark)
    )


def _bills(report: Report) -> Table:
    course, first = report.course, next(iter(report.bills.values()))
    days = (course.end - course.start) / _DAY_S
    rows = [
        [name, *(f"{value:z,.2f}" for value in (cost, cost / days, first - cost))]
        for name, cost in report.bills.items()
    ]
    return Table(f"The bill, {course.site.currency}", ["controller", "in all", "a day", "saved"], rows)


def _energies(course: Course) -> Table:
    flows = [("load", course.load_kw), *course.device_kw.items(), ("grid (import, export)", course.grid_kw)]
    rows = [
        [
            name,
            *(f"{value:z,.1f}" for value in (course.taken_kwh(kw), course.taken_kwh(-kw), np.abs(kw).max())),
        ]
        for name, kw in flows
    ]
    return Table("Energy", ["", "taken, kWh", "given, kWh", "peak, kW"], rows)


def _batteries(course: Course) -> Table:
    rows = [
        [name, f"{course.cycles(name):,.2f}", *(f"{value:z.0%}" for value in (soc.min(), soc.max(), soc[-1]))]
        for name, soc in course.soc.items()
    ]
    remark = "A cycle is the battery's whole capacity, drawn from its cells."
    return Table("Batteries", ["", "cycles", "lowest", "highest", "at the end"], rows, remark)


def _peaks(course: Course) -> Table:
    months: dict[str, list[int]] = {}
    for step in range(len(course.grid_kw)):
        local = course.local(course.start + step * course.step_s)
        months.setdefault(f"{local.year}-{local.month:02}", []).append(step)
    rows = []
    for month, steps in months.items():
        part = course.part(steps[0], steps[-1] + 1)
        at = part.local(part.start + int(part.grid_kw.argmax()) * part.step_s)
        bare_kw = part.load_kw + sum(
            kw for name, kw in part.device_kw.items() if name not in course.site.batteries
        )
        peaks = part.peaks_kw
        when = f"{at.day} {at:%b %H:%M}" if round(peaks["import"], 1) else ""
        rows.append(
            [
                month,
                f"{peaks['import']:,.1f}",
                when,
                f"{max(bare_kw.max(), 0):,.1f}",
                f"{peaks['export']:,.1f}",
            ]
        )
    header = ["month", "import", "on", "import less batteries", "export"]
    return Table("Peaks, kW", header, rows, "Each is the highest mean over a step.")


def _plots(course: Course) -> str:
    prices = [("import", course.import_price), ("export", course.export_price)]
    socs = [(name, 100 * soc) for name, soc in course.soc.items()]
    return "".join(
        [
            plot(course, "Site power, kW", [("grid", course.grid_kw), ("load", course.load_kw)]),
            _in_groups(course, "Device power, kW", _device_lines(course)),
            _in_groups(course, "State of charge, %", socs, are_states=True),
            _in_groups(course, "Temperature, °C", list(course.temperature_c.items()), are_states=True),
            plot(course, f"Price, {course.site.currency}/kWh", prices),
        ]
    )


def _in_groups(
    course: Course, title: str, lines: list[tuple[str, Floats]], *, are_states: bool = False
) -> str:
    groups = (lines[first : first + COLOURS] for first in range(0, len(lines), COLOURS))
    return "".join(plot(course, title, group, are_states=are_states) for group in groups)


def _device_lines(course: Course) -> list[tuple[str, Floats]]:
    """More devices than colours are summed by kind. The table of energies still lists each."""
    if len(course.device_kw) <= COLOURS:
        return list(course.device_kw.items())
    by_kind: dict[str, list[str]] = {}
    for name in course.device_kw:
        by_kind.setdefault(course.site.devices[name].kind.replace("_", " "), []).append(name)
    return [
        (
            f"{kind} (all {len(names)})" if names[1:] else names[0],
            np.sum([course.device_kw[n] for n in names], axis=0),
        )
        for kind, names in by_kind.items()
    ]


def _weeks(course: Course) -> str:
    steps, week = len(course.grid_kw), round(7 * _DAY_S / course.step_s)
    if steps <= week:
        return ""
    parts = [course.part(first, first + week) for first in range(0, min(steps, MAX_WEEKS * week), week)]
    return "<h2>Week by week</h2>" + "".join(
        f"<details><summary>{part.local(part.start + 3600):%a %Y-%m-%d}</summary>{_plots(part)}</details>"
        for part in parts
    )
