"""What a user can tell the reader, where a file does not say it; and the reader's limits."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

MAX_BYTES = 128 * 1024 * 1024
MAX_UNPACKED_BYTES = 256 * 1024 * 1024
MAX_INTERVALS = 2_000_000  # and lines
MAX_COLUMNS = 1500
MAX_CELLS = 25_000_000
MAX_DISTINCT_CELLS = 4_000_000
MAX_LINE = 100_000
MAX_TITLE_ROWS = 100
MAX_VALUE = 1e12

DateOrder = Literal["dmy", "mdy", "ymd"]
Edge = Literal["start", "end"]
DecimalMark = Literal["point", "comma"]
ValueKind = Literal["interval", "counter"]


@dataclass(frozen=True)
class ReadOptions:
    """Each is the flag of the same name."""

    column: tuple[str, ...] = ()  # several are added up
    unit: str | None = None
    timezone: tzinfo | None = None
    stamps: Edge | None = None
    where: tuple[tuple[str, str], ...] = ()
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    values: ValueKind | None = None
    sheet: str | None = None
    encoding: str | None = None
