"""A study's figure of some lines over a few settings, in the style of `edge.report.plots`."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from edge.report.plots import COLOURS, round_ticks

_SIZE = 1000
_DASHES = ("none", "9 5", "2 5", "14 4 2 4")  # so that lines which coincide all show


def curves(title: str, settings: Sequence[str], lines: Mapping[str, Sequence[float]]) -> str:
    """The settings are spaced evenly. A line leaves out its NaNs."""
    values = np.nan_to_num(list(lines.values()))
    ticks = round_ticks(min(float(values.min()), 0.0), float(values.max()))
    xs = _SIZE * (np.arange(len(settings)) + 0.5) / len(settings)

    def height(value: float) -> float:
        return float(_SIZE * (ticks[-1] - value) / (ticks[-1] - ticks[0]))

    paths = legend = ""
    for at, (name, line) in enumerate(lines.items()):
        points = [f"{x:.0f},{height(y):.0f}" for x, y in zip(xs, line, strict=True) if np.isfinite(y)]
        kind = f'class="line c{at % COLOURS}"'
        if points:
            paths += f'<path {kind} stroke-dasharray="{_DASHES[at % len(_DASHES)]}" d="M{" ".join(points)}"/>'
            dots = "".join(f"M{point}h0.01" for point in points)
            paths += (
                f'<path {kind} style="stroke-width:{13 - 2 * min(at, 4)};stroke-linecap:round" d="{dots}"/>'
            )
        legend += f'<li class="c{at % COLOURS}">{escape(name)}</li>'
    rules = "".join(f"M0 {height(tick):.0f}H{_SIZE}" for tick in ticks)
    labels = "".join(f'<span class="y" style="top:{height(y) / 10:.1f}%">{y:z,.6g}</span>' for y in ticks)
    for x, setting in zip(xs, settings, strict=True):
        labels += f'<span class="x" style="left:{x / 10:.1f}%">{escape(setting)}</span>'
    return (
        f'<figure><figcaption>{escape(title)}</figcaption><ul class="legend">{legend}</ul><div class="plot">'
        f'<svg viewBox="0 0 {_SIZE} {_SIZE}" preserveAspectRatio="none" role="img" '
        f'aria-label="{escape(title)}">'
        f'<path class="rule" d="{rules}"/>{paths}</svg>{labels}</div></figure>'
    )
