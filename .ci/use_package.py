"""Runs the commands of the README and the manual on an installed edgewatt, in the current folder."""

import json
import math
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import edge

INSTALLED = Path(edge.__file__).parents[1]


def edgewatt(line: str, status: int = 0) -> str:
    print(f"edgewatt {line}", flush=True)
    done = subprocess.run(["edgewatt", *line.split()], capture_output=True, text=True, timeout=600)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stderr if status else done.stdout


def every_file_is_shipped() -> None:
    names = Path("shipped.txt").read_text().splitlines()
    missing = [name for name in names if not (INSTALLED / name).exists()]
    assert names and not missing and INSTALLED.is_relative_to(sys.prefix), missing


def write_series(path: Path) -> None:
    first = datetime(2024, 6, 1, tzinfo=UTC)
    rows = [
        f"{(first + timedelta(hours=hour)).isoformat()},1,{max(0, -4 * math.cos(hour * math.pi / 12)):.3f}"
        for hour in range(24 * 10)
    ]
    path.write_text("\n".join(["time,load_kw,pv_kw", *rows]))


def a_missing_extra_names_its_remedy() -> None:
    Path("extra.yaml").write_text(
        "name: a\nopenadr: {url: 'http://127.0.0.1:1', ven_name: a}\ndevices: {main: {kind: meter}}\n"
    )
    assert "pip install 'edgewatt[openadr]'" in edgewatt("check extra.yaml", status=2)
    assert "pip install 'edgewatt[cluster]'" in edgewatt("study feeder-storage --workers 2", status=2)


def main() -> None:
    every_file_is_shipped()
    edgewatt("--help")
    assert json.loads(edgewatt("demo --json"))["violations"] == 0

    edgewatt("init site.yaml --timezone UTC")
    edgewatt("check site.yaml")
    write_series(Path("meter.csv"))
    edgewatt("series meter.csv --column load_kw")
    edgewatt("plan site.yaml --series meter.csv --start 2024-06-05")
    backtest = "backtest site.yaml --series meter.csv --start 2024-06-05 --days 4 --report report.html --json"
    result = json.loads(edgewatt(backtest))
    assert result["cost"] < result["baselines"]["no_control"] and "<svg" in Path("report.html").read_text()

    edgewatt("bundle site.yaml --out bundle")
    assert list(Path("bundle").rglob("*.so"))
    edgewatt(f"hil {INSTALLED}/configs/scenarios/controller-crash.yaml")
    edgewatt(f"coordinate {INSTALLED}/configs/feeders/village/feeder.yaml --check")
    a_missing_extra_names_its_remedy()


if __name__ == "__main__":
    main()
