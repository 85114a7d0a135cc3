"""How the time and memory of reading a series grow with its length. Each file is read by a new process."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

ZONE = ZoneInfo("Europe/Berlin")
FIRST = datetime(2010, 1, 1, tzinfo=ZONE).timestamp()
YEAR = 35064  # quarter hours

# A child's ru_maxrss would include this process's own.
CHILD = """
import json, re, sys, time
from zoneinfo import ZoneInfo
from edge.series.reader import read_series
rows = len(read_series(sys.argv[1], ZoneInfo("Europe/Berlin")))
peak_kb = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([rows, time.process_time(), int(peak_kb) / 1024]))
"""


def quarters(years: int) -> Iterator[tuple[datetime, list[float]]]:
    """Values with six decimals, so that hardly two cells are alike."""
    values = np.random.default_rng(0).uniform(0, 1, (years * YEAR, 4)).round(6).tolist()
    return ((datetime.fromtimestamp(FIRST + 900 * n, ZONE), row) for n, row in enumerate(values))


def write_own(path: Path, years: int) -> None:
    rows = (",".join([time.isoformat(), *map(str, row)]) for time, row in quarters(years))
    path.write_text("\n".join(["time,load_kw,pv_kw,import_price,export_price", *rows]))


def write_portal(path: Path, years: int) -> None:
    rows = (f"{time:%d.%m.%Y %H:%M};{str(row[0]).replace('.', ',')}" for time, row in quarters(years))
    path.write_text("\r\n".join(["Lastgang", "Zeit;Verbrauch [kWh]", *rows]), encoding="utf-16")


def write_workbook(path: Path, years: int) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["Time", "Load (kW)"])
    for time, row in quarters(years):
        sheet.append([time.replace(tzinfo=None), row[0]])
    book.save(path)


def main() -> None:
    forms = {
        "CSV, four columns": (write_own, (1, 5, 10, 20)),
        "UTF-16, local time": (write_portal, (1, 5, 10, 20)),
        "xlsx, local time": (write_workbook, (1, 5, 10)),
    }
    print(f"{'form':20}{'years':>6}{'rows':>9}{'CPU s':>7}{'peak MB':>9}   (start-up included)")
    with tempfile.TemporaryDirectory() as folder:
        for form, (write, lengths) in forms.items():
            for years in lengths:
                write(path := Path(folder) / "series", years)
                out = subprocess.run([sys.executable, "-c", CHILD, path], stdout=subprocess.PIPE, check=True)
                rows, seconds, megabytes = json.loads(out.stdout)
                print(f"{form:20}{years:6}{rows:9,}{seconds:7.2f}{megabytes:9.0f}", flush=True)


if __name__ == "__main__":
    main()
