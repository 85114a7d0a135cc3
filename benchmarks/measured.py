"""Where the measured data is, and what else several benchmarks need."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from edge.series.series import Series

SHARED = Path(__file__).parents[2] / "shared"
SITES = Path(__file__).parents[1] / "configs" / "sites"


def has_data(what: str) -> bool:
    if not (present := (SHARED / "data").is_dir()):
        print(f"Skipped {what}: the measured data in ../shared is absent.")
    return present


def memory_mb(process: psutil.Process) -> tuple[float, float]:
    """A process and its children: their PSS, and what it would be if no other process shared a library."""
    family = [process, *process.children(recursive=True)]
    own_bytes, files = 0, Counter[str]()
    for each in family:
        rollup = Path(f"/proc/{each.pid}/smaps_rollup").read_text()
        own_bytes += 1024 * int(re.findall(r"Pss_Anon:\s+(\d+)", rollup)[0])
        files |= Counter({part.path: part.rss - part.anonymous for part in each.memory_maps()})
    return sum(each.memory_full_info().pss for each in family) / 1e6, (own_bytes + files.total()) / 1e6


def without_gaps(series: Series) -> Series:
    """Each gap becomes a straight line."""
    rows = np.arange(len(series))
    columns = {n: np.interp(rows, rows[~np.isnan(v)], v[~np.isnan(v)]) for n, v in series.columns.items()}
    return replace(series, columns=columns)
