"""`edgewatt status`."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.command import Command, add_json
from edge.cli.output import print_table
from edge.errors import EdgewattError, InputError, describe

if TYPE_CHECKING:
    from edge.interfaces.documents import DeviceState, State

TOKEN_VARIABLE = "EDGEWATT_TOKEN"
WAIT_S = 10.0
MAX_BYTES = 10_000_000


def _configure(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("site", nargs="?", type=Path, metavar="SITE", help="a site file, whose `web` is asked")
    text = f"of the page (default: http://127.0.0.1:8080); a token is read from {TOKEN_VARIABLE}"
    where.add_argument("--url", default="http://127.0.0.1:8080", help=text)
    parser.add_argument("--ca-file", metavar="FILE", help="the certificate to trust")
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    from edge.interfaces.documents import State
    from edge.site.loader import load_site

    url, own_certificate = arguments.url, None
    if arguments.site:
        if (web := load_site(arguments.site).web) is None:
            raise InputError(
                f"{arguments.site}: has no API to ask. Add `web: {{port: 8080}}`, and reload it."
            )
        url, own_certificate = web.url, web.certificate
    body = _fetch(url, arguments.ca_file, own_certificate)
    try:
        state = State.model_validate_json(body)
    except ValueError:
        raise EdgewattError(f"{url}: its answer is not a site's state. Check the address.") from None
    if arguments.json:
        print(state.model_dump_json())
    else:
        print("\n".join(map(_plain, _summary(state))), end="\n\n")
        rows = ([_plain(cell) for cell in _row(each)] for each in state.devices)
        print_table(["device", "health", "kW", "SoC", "setpoint", "why"], rows, text_columns=6)
        for alarm in state.alarms:
            print(_plain(f"{alarm.severity.upper()} since {alarm.since:%Y-%m-%d %H:%M}: {alarm.text}"))
    return 1 if state.alarms else 0


def _fetch(url: str, ca_file: str | None, own_certificate: str | None) -> bytes:
    import http.client
    import json
    import ssl
    from urllib.parse import urlsplit

    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{TOKEN_VARIABLE}: is not a token. Copy it again.")
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError
        connection = http.client.HTTPConnection(parts.hostname, parts.port or 80, WAIT_S)
    except (ValueError, http.client.InvalidURL):
        raise InputError(f"--url: {url!r} is not an address. Write it as http://127.0.0.1:8080") from None
    try:
        if parts.scheme == "https":
            tls = ssl.create_default_context(cafile=ca_file or own_certificate)
            tls.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
            tls.check_hostname = own_certificate is None  # the site's own is known, whatever name it has
            connection = http.client.HTTPSConnection(
                parts.hostname, parts.port or 443, timeout=WAIT_S, context=tls
            )
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        connection.request("GET", f"{parts.path.rstrip('/')}/api/v1/state", headers=headers)
        response = connection.getresponse()
        body = response.read(MAX_BYTES)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise EdgewattError(
            f"{url}: cannot be asked: {describe(error)}. Check that the site runs there."
        ) from None
    finally:
        connection.close()
    if response.status == 401:
        raise InputError(f"{url}: needs a token that it knows. Put one in {TOKEN_VARIABLE}.")
    if response.status != 200:
        try:
            cause = str(json.loads(body)["error"])
        except (ValueError, LookupError, TypeError):
            cause = "Check the address."
        raise EdgewattError(_plain(f"{url}: answered {response.status}. {cause[:300]}"))
    return body


def _summary(state: State) -> Iterator[str]:
    cause = f", because {state.cause}" if state.cause else ""
    dry = " (dry run)" if state.dry_run else ""
    yield f"{state.site} at {state.time:%Y-%m-%d %H:%M:%S}: {state.mode}{cause}{dry}"
    if (flows := state.flows) and flows.grid_kw is not None:
        way, limit_kw = (
            ("importing", flows.import_limit_kw)
            if flows.grid_kw >= 0
            else ("exporting", flows.export_limit_kw)
        )
        limit = "" if limit_kw is None else f" of at most {limit_kw:g}"
        yield f"grid: {way} {abs(flows.grid_kw):.2f} kW{limit}; load: {flows.load_kw:z.2f} kW"
    if state.import_price is not None:
        prices = f"import {state.import_price:z.3f}, export {state.export_price:z.3f}"
        yield f"price: {prices} {state.currency}/kWh"
    if savings := state.savings:
        yield (
            f"bill today: {savings.today.cost:z.2f} {state.currency}; saved against self-consumption: "
            f"{savings.today.saved:z.2f} today, {savings.month.saved:z.2f} this month"
        )
    zone = _zone(state)
    for event in state.demand_response:
        start, end = min(each.start for each in event.intervals), max(each.end for each in event.intervals)
        start, end = start.astimezone(zone), end.astimezone(zone)
        yield f"demand response {event.source}/{event.id}: {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"


def _zone(state: State) -> tzinfo | None:
    """The site's present offset is wrong beyond a clock change, so it serves only for an unknown zone."""
    from edge.series.zones import parse_zone

    try:
        return parse_zone(state.timezone)
    except ValueError:
        return state.time.tzinfo


def _row(device: DeviceState) -> list[str]:
    seen = device.measurement if device.health != "offline" else None
    order = device.control.setpoint if device.control else None
    return [
        device.name,
        device.health,
        "" if seen is None or seen.kw is None else f"{seen.kw:z.2f}",
        "" if seen is None or seen.soc is None else f"{seen.soc:z.0%}",
        "" if order is None else "safe" if order.kw is None else f"{order.kw:z.2f}",
        device.problem or (order.why if order else ""),
    ]


def _plain(text: str) -> str:
    """A device's own words must not steer the terminal."""
    return "".join(each if each.isprintable() else " " for each in text)


STATUS = Command("show a running site's state and alarms", "edgewatt status site.yaml", _configure, _run)
