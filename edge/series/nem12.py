"""NEM12, the format of Australian meter data, as a table with a header and one row a day."""

from collections.abc import Iterator
from pathlib import Path

from edge.errors import InputError
from edge.series.layout import Row

_FLOWS = {"E": "import", "B": "export"}


def is_nem12(sample: list[Row]) -> bool:
    return {"200", "300"} <= {cells[0] for _, cells in sample[:4]} and sample[0][1][0] in ("100", "200")


def nem12_rows(rows: Iterator[Row], path: Path) -> Iterator[Row]:
    """A 200 record describes the channel of the 300 records after it. Reactive channels are left out."""
    count = 0
    channel: list[str] = []
    for line, cells in rows:
        if cells[0] == "200":
            if len(cells) < 9 or cells[8] not in ("5", "15", "30") or count not in (0, 1440 // int(cells[8])):
                raise InputError(
                    f"{path}:{line}: a NEM12 file needs one step of 5, 15 or 30 minutes. Split it."
                )
            if not count:
                count = 1440 // int(cells[8])
                yield line, ["date (AEST)", "NMI", "channel", "unit", *map(str, range(1, count + 1))]
            flow = _FLOWS.get(cells[4][:1])
            channel = [f"NMI {cells[1]}", f"{cells[4]} {flow}", cells[7]] if flow else []
        elif cells[0] == "300" and channel and len(cells) > 2:
            yield line, [f"{cells[1][:4]}-{cells[1][4:6]}-{cells[1][6:]}", *channel, *cells[2 : 2 + count]]
