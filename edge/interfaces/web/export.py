"""History as CSV, sent piece by piece so that a long period takes little memory."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

from aiohttp import web

from edge.errors import InputError
from edge.interfaces.documents import History
from edge.interfaces.web.route import Call

MAX_ROWS = 200_000
VALUES_AT_ONCE = 1500


async def export_history(call: Call) -> web.StreamResponse:
    records, site = call.centre.records, call.centre.runtime.site
    start, end = call.query.bounds(call.centre.runtime.clock.utc())
    step_s = call.query.step_s or records.step_for(start, 900)
    if (end - start) / step_s > MAX_ROWS:
        raise InputError(f"start: this makes over {MAX_ROWS:,} rows. Shorten the period, or lengthen step_s.")
    names = records.devices(call.caller, None)
    piece_s = step_s * math.ceil(VALUES_AT_ONCE / len(names))
    columns = [(name, unit) for name in names for unit in ("kw", "soc")[: 1 + (name in site.batteries)]]

    async def piece(first: float) -> bytes:
        last = min((first // piece_s + 1) * piece_s, end)
        return _encoded(_rows(await records.history(call.caller, first, last, step_s), columns))

    # The first piece comes before the headers, so that a refusal can still be answered.
    head = _encoded([["time", *(_inert(f"{name}_{unit}") for name, unit in columns)]]) + await piece(start)
    response = web.StreamResponse(headers={"Content-Disposition": 'attachment; filename="history.csv"'})
    response.content_type, response.charset = "text/csv", "utf-8"
    await response.prepare(call.request)
    await response.write(head)
    for number in range(int(start // piece_s) + 1, math.ceil(end / piece_s)):
        await response.write(await piece(number * piece_s))
    return response


def _rows(history: History, columns: list[tuple[str, str]]) -> Iterable[Sequence[object]]:
    values = [
        getattr(history.devices.get(name), unit, None) or [None] * len(history.time) for name, unit in columns
    ]
    return zip(history.time, *values, strict=True)


def _encoded(rows: Iterable[Sequence[object]]) -> bytes:
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode()


def _inert(heading: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{heading}" if heading.lstrip()[0] in "=+-@" else heading
