"""`edgewatt schema`."""

import argparse
import json

from edge.cli.command import Command


def _run(_: argparse.Namespace) -> int:
    from edge.site.json_schema import site_json_schema

    print(json.dumps(site_json_schema(), indent=1))
    return 0


SCHEMA = Command(
    "print the site file's JSON Schema, for an editor",
    "edgewatt schema > site.schema.json",
    lambda _: None,
    _run,
)
