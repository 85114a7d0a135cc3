"""Where the measured data is, for benchmarks that need it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.series.series import Series

SHARED = Path(__file__).parents[2] / "shared"
SITES = Path(__file__).parents[1] / "configs" / "sites"


def has_data(what: str) -> bool:
    if not (present := (SHARED / "data").is_dir()):
        print(f"Skipped {what}: the measured data in ../shared is absent.")
    return present


def without_gaps(series: Series) -> Series:
    """Each gap becomes a straight line."""
    rows = np.arange(len(series))
    columns = {n: np.interp(rows, rows[~np.isnan(v)], v[~np.isnan(v)]) for n, v in series.columns.items()}
    return replace(series, columns=columns)
