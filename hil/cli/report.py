"""What the bench's commands print and write alike."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edge.cli.output import check_output, print_json, print_table, write_output

if TYPE_CHECKING:
    from edge.site.schema import Site
    from hil.bench import Bench
    from hil.checks import Verdict
    from hil.judge import Breach
    from hil.setup import Setup

SHOWN = 5


def check_outputs(arguments: Namespace, setup: "Setup", outputs: Mapping[str, Path | None]) -> None:
    """None of them, by its flag, may overwrite what the scenario reads, or another."""
    used = [arguments.scenario, *setup.scenario.files(arguments.scenario.parent).values()]
    for flag, path in outputs.items():
        check_output(flag, path, used)
        used.append(path)


def report_verdicts(
    arguments: Namespace, bench: "Bench", verdicts: Sequence["Verdict"], **more: object
) -> int:
    """As `--junit` and `--json` ask, with `more` keys in the JSON. Returns the exit status."""
    from hil.junit import junit_xml

    name, count = bench.setup.scenario.name, sum(each.passed for each in verdicts)
    passed = count == len(verdicts)
    if arguments.junit:
        write_output("--junit", arguments.junit, junit_xml(name, verdicts))
    if arguments.json:
        print_json(
            {
                "name": name,
                "passed": passed,
                "checks": [asdict(verdict) for verdict in verdicts],
                "cost": bench.cost,
                "violations": len(bench.judge.violations),
                "unavoidable_breaches": breach_documents(bench.site, bench.judge.unavoidable),
                **more,
            }
        )
    else:
        rows = (["pass" if each.passed else "FAIL", each.name, each.detail] for each in verdicts)
        print_table(["result", "check", "seen"], rows, text_columns=3)
        print(f"\n{name}: {count} of {len(verdicts)} checks passed.")
    return 0 if passed else 1


def breach_documents(site: "Site", breaches: Sequence["Breach"]) -> list[dict[str, Any]]:
    from edge.series.series import iso

    return [
        {
            "limit": each.limit,
            "start": iso(each.start, site.zone),
            "seconds": each.seconds,
            "excess": each.worst,
        }
        for each in breaches
    ]


def print_breaches(site: "Site", violations: Sequence["Breach"], unavoidable: Sequence["Breach"]) -> None:
    if not violations:
        print("No limit was violated.")
    for title, breaches in (("Violations", violations), ("Breaches that nothing could prevent", unavoidable)):
        if breaches:
            print(f"{title}: {len(breaches)}")
        for each in breach_documents(site, breaches[:SHOWN]):
            excess = (
                f"{each['excess']:.1%}"
                if each["limit"].endswith("SoC limit")
                else f"{each['excess']:.2f} {'A' if each['limit'].endswith('current limit') else 'kW'}"
            )
            print(f"  {each['start']}  {each['limit']}, by up to {excess}, for {each['seconds']:g} s")
