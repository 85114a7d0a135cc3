"""The whole command for a year's back-test of `office`, baselines included, and the demo's day."""

import json
import subprocess
import sys
import time

from benchmarks.measured import SHARED, has_data


def timed(*arguments: object) -> tuple[float, dict[str, object]]:
    began = time.perf_counter()
    command = [sys.executable, "-m", "edge", *map(str, arguments), "--json"]
    out = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, check=True).stdout
    return time.perf_counter() - began, json.loads(out)


def main() -> None:
    site, series = (SHARED / "cases" / "office" / name for name in ("site.yaml", "series.csv"))
    timed("plan", site, "--series", series, "--start", "2024-06-19T00:00")  # builds the solver
    seconds, year = timed("backtest", site, "--series", series, "--start", "2024-01-02T00:00", "--days", 364)
    print(
        f"364 days: {seconds:.1f} s;",
        {key: year[key] for key in ("captured_share", "violations", "fallbacks", "solves")},
    )
    day = ("--series", series, "--start", "2024-05-12T00:00")
    seconds, demo = timed("demo", "--site", site, *day)
    backtest = timed("backtest", site, *day, "--days", 1)[1]
    print(f"The demo: {seconds:.1f} s; it costs {demo['cost']:.3f}, its back-test {backtest['cost']:.3f}.")


if __name__ == "__main__" and has_data("the year"):
    main()
