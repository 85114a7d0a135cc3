"""Line plots. The lines are SVG that stretches; the labels are HTML, so they keep their size on a phone."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from html import escape

import numpy as np

from edge.arrays import Floats
from edge.report.course import Course

COLOURS = 8
MAX_POINTS = 700
_SIZE = 1000  # of the drawing, both ways
_TIME_LABELS = 6


def plot(course: Course, title: str, lines: list[tuple[str, Floats]], *, are_states: bool = False) -> str:
    """Powers and prices hold for a step. States, such as SoC, are reached at its end."""
    if not lines:
        return ""
    steps = len(course.grid_kw)
    per_point = math.ceil(steps / MAX_POINTS)
    if per_point > 1 and course.step_s * per_point > 4 * 3600:
        per_point = round(86400 / course.step_s) * math.ceil(per_point * course.step_s / 86400)
    edges = np.append(np.arange(0, steps, per_point), steps)
    means = [np.add.reduceat(values, edges[:-1]) / np.diff(edges) for _, values in lines]
    lowest, highest = float(np.min(means)), float(np.max(means))
    is_share = title.endswith("%")
    ticks = (
        round_ticks(0, 100) if is_share else round_ticks(lowest if are_states else min(lowest, 0), highest)
    )

    def height(values: Floats) -> Floats:
        heights: Floats = _SIZE * (ticks[-1] - values) / (ticks[-1] - ticks[0])
        return heights

    xs = edges * (_SIZE / steps)
    paths = [
        f'<path class="line c{index % COLOURS}" d="{_path(xs, height(values), are_states)}"/>'
        for index, values in enumerate(means)
    ]
    times = list(_time_ticks(course))
    rules = "".join(f"M0 {y:.0f}H{_SIZE}" for y in height(ticks))
    rules += "".join(f"M{share * _SIZE:.0f} 0V{_SIZE}" for share, _ in times)
    zero = f'<path class="zero" d="M0 {height(np.zeros(1))[0]:.0f}H{_SIZE}"/>' * bool(
        ticks[0] < 0 < ticks[-1]
    )
    legend = "".join(
        f'<li class="c{n % COLOURS}"><bdi>{escape(name)}</bdi></li>' for n, (name, _) in enumerate(lines)
    )
    labels = "".join(
        f'<span class="y" style="top:{y / 10:.1f}%">{tick:z,.6g}</span>'
        for tick, y in zip(ticks, height(ticks), strict=True)
    )
    labels += "".join(f'<span class="x" style="left:{share:.1%}">{text}</span>' for share, text in times)
    detail = f" <small>means over {per_point * course.step_s / 3600:.3g} h</small>" * (per_point > 1)
    return (
        f'<figure><figcaption>{escape(title)}{detail}</figcaption><ul class="legend">{legend}</ul>'
        f'<div class="plot"><svg viewBox="0 0 {_SIZE} {_SIZE}" preserveAspectRatio="none" role="img" '
        f'aria-label="{escape(title)}"><path class="rule" d="{rules}"/>{zero}{"".join(paths)}</svg>'
        f"{labels}</div></figure>"
    )


def _path(xs: Floats, ys: Floats, are_states: bool) -> str:
    if are_states:
        return "M" + " ".join(f"{x:.1f},{y:.0f}" for x, y in zip(xs[1:], ys, strict=True))
    ys = ys.round()
    last_of_level = np.flatnonzero(np.append(np.diff(ys) != 0, True))
    return f"M0 {ys[0]:.0f}" + "".join(f"V{ys[at]:.0f}H{xs[at + 1]:.1f}" for at in last_of_level)


def round_ticks(lowest: float, highest: float) -> Floats:
    span = highest - lowest if highest - lowest > 1e-6 else 1.0
    power = 10.0 ** math.floor(math.log10(span / 5))
    step = next(each * power for each in (1, 2, 2.5, 5, 10) if span / (each * power) <= 5.001)
    first = math.floor(lowest / step + 1e-3)
    return np.arange(first, max(math.ceil(highest / step - 1e-3), first + 1) + 1, dtype=np.float64) * step


def _time_ticks(course: Course) -> Iterator[tuple[float, str]]:
    """On round local hours or days, as a share of the width."""
    span_h = (course.end - course.start) / 3600
    choices = (1, 2, 4, 6, 12, 24, 48, 96, 168, 336)
    hours = next((each for each in choices if span_h / each <= _TIME_LABELS), 24 * math.ceil(span_h / 144))
    moment: datetime = course.local(course.start).replace(hour=0, minute=0, second=0, microsecond=0)
    while (share := (moment.timestamp() - course.start) / (course.end - course.start)) < 0.96:
        if share >= 0:
            day = f"{moment:%b %Y}" if span_h > 400 * 24 else f"{moment.day} {moment:%b}"
            yield share, f"{moment:%H:%M}" if moment.hour else day
        moment += timedelta(hours=hours)
