"""The routes, over real sockets, against the bench."""

import asyncio
import contextlib
import csv
import io
import json
import os
import re
from urllib.parse import quote

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings, strategies
from prometheus_client.parser import text_string_to_metric_families
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from edge.interfaces import commands
from edge.interfaces.web.routes import ROUTES

ODD_NAME = '=<b>"a/{b}" ü'
EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 4))  # for each route
POSITIVE = schemathesis.GenerationMode.POSITIVE


def ask(site, method, path, token=None, **keys):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    url = site.url + (path if path.startswith("/") else f"/api/v1/{path}")
    return requests.request(method, url, headers=headers | keys.pop("headers", {}), timeout=60, **keys)


def test_each_route_with_no_token_and_with_each_right(served, until, monkeypatch):
    monkeypatch.setattr(commands, "SAVE_WAIT_S", 0)
    site = served("family")
    until(lambda: ask(site, "GET", "plan").ok)
    interval = {"start": site.rig.time(600), "end": site.rig.time(3600), "import_limit_kw": 9}
    everyone, whole_site = {None, "read", "owner", "write", "admin"}, {None, "read", "write", "admin"}
    writers, site_writers = {"owner", "write", "admin"}, {"write", "admin"}
    # Stated apart from the routes, so that a change of a right there is noticed here.
    reads = dict.fromkeys(("state", "caller", "devices", "plan", "forecast", "policies", "alarms"), everyone)
    reads |= dict.fromkeys(("history", "history.csv", "safe-state", "devices/battery"), everyone)
    reads |= dict.fromkeys(("devices/battery/measurement", "devices/battery/history"), everyone)
    reads |= dict.fromkeys(("events", "demand-response", "/metrics"), whole_site) | {"audit": {"admin"}}
    writes = {
        "devices/battery/manual": (writers, {"kw": 1}),
        "devices/battery/reserve": (writers, {"backup_soc": 0.2}),
        "devices/battery/policy": (writers, {"policy": "mpc"}),
        "devices/car/charging": (site_writers, {"mode": "solar"}),
        "demand-response/api/1": (site_writers, {"intervals": [interval]}),
        "safe-state": (site_writers, {"held": False}),
        "devices/roof": ({"admin"}, {"kind": "pv", "link": {}}),
    }
    cases = [("GET", path, allowed, None) for path, allowed in reads.items()]
    for path, (allowed, body) in writes.items():
        cases += [("PUT", path, allowed, body), ("DELETE", path, allowed, None)][: 1 + (path != "safe-state")]
    for route in ROUTES:
        pattern = re.sub(r"{\w+}", "[^/]+", route.path.removeprefix("/api/v1/"))
        assert any(method == route.method and re.fullmatch(pattern, path) for method, path, *_ in cases), (
            route
        )

    for token in (*everyone, "unknown"):
        for method, path, allowed, body in cases:
            if token in allowed:
                expected = 200 if method == "GET" else 409 if path == "devices/roof" else 204
            elif token == "unknown" or (token is None and method != "GET"):
                expected = 401
            else:
                expected = 404 if token == "owner" and "car" in path else 403
            answer = ask(site, method, path, token, json=body)
            assert answer.status_code == expected, (token, method, path, answer.text)


def test_a_token_for_one_device_learns_of_no_other(served, until):
    site = served("workshop")
    ask(site, "PUT", "safe-state", "admin", json={"held": False})
    until(lambda: ask(site, "GET", "history").json()["time"])
    for path in ("state", "devices", "plan", "forecast", "policies", "history", "history.csv", "devices/x"):
        text = ask(site, "GET", path, "owner").text
        assert "roof" not in text and "main" not in text, path
    assert ask(site, "GET", "devices/roof/history", "owner").status_code == 404


def test_bad_values_are_named_and_audited(served):
    site = served("workshop")
    for body, words in (
        ('{"kw": "5 kW"}', "the body: kw: '5 kW' is not a plain number. The unit is kW: write 5"),
        ('{"kw": NaN}', "the body: kw:"),
        ('{"kw": 1, "duration": 5}', "Did you mean duration_s?"),
        ('{"kw": 1, "duration_s": 1e9}', "at most 86400"),
        ('{"kw": 1, "\\ud800": 1}', "the body:"),
        ("[1]", "is not an object"),
        ("{", "is not JSON"),
        ("[" * 50_000, "is not JSON"),
    ):
        headers = {"Content-Type": "application/json"}
        answer = ask(site, "PUT", "devices/battery/manual", "write", data=body, headers=headers)
        assert (answer.status_code, words in answer.json()["error"]) == (400, True), answer.text
    for query, words in (
        ("start=noon", "the query: start: 'noon' is not an ISO time"),
        ("start=2025-06-18T12:00:00", "has no UTC offset"),
        ("start=2030-01-01T00:00:00+02:00", "end: is not after start"),
        ("start=1990-01-01T00:00:00Z&step_s=60", "makes over"),
        ("step_s=61", "multiple of 60"),
    ):
        for path in ("history", "history.csv"):
            assert words in ask(site, "GET", f"{path}?{query}").json()["error"]
    link = {"protocol": "mqtt", "password_file": "secret"}
    answer = ask(site, "PUT", "devices/new", "admin", json={"kind": "pv", "link": link})
    assert "link.password_file: names a file" in answer.json()["error"]
    deep = {"kind": "pv", "link": {"protocol": json.loads("[" * 400 + "]" * 400)}}
    assert "nested" in ask(site, "PUT", "devices/new", "admin", json=deep).json()["error"]
    ask(site, "PUT", "devices/battery/manual", "write", json={"kw": 2})
    site.rig.centre.runtime.journal.store.flush()
    done, *refused = ask(site, "GET", "audit", "admin").json()
    assert (done["caller"], done["via"], done["refusal"]) == ("write", "web 127.0.0.1", None)
    assert len(refused) == 10 and all(each["refusal"] for each in refused)


def test_an_odd_name_stays_itself_in_paths_csv_and_metrics(served, until):
    site = served(
        "workshop",
        {"load_kw": 20, "pv_kw": 8},
        devices={"roof": None, ODD_NAME: {"kind": "pv", "rated_kw": 80}},
    )
    assert ask(site, "GET", f"devices/{quote(ODD_NAME, safe='')}").json()["name"] == ODD_NAME
    ask(site, "PUT", "safe-state", "admin", json={"held": False})
    query = "history.csv?step_s=60&start=2025-06-16T00:00:00Z"
    rows = until(lambda: list(csv.DictReader(io.StringIO(ask(site, "GET", query).text))))
    assert list(rows[0]) == ["time", "battery_kw", "battery_soc", "main_kw", f"'{ODD_NAME}_kw"]
    assert (rows[0]["time"], rows[0][f"'{ODD_NAME}_kw"]) == ("2025-06-18T19:00:00+02:00", "-8.0")
    families = text_string_to_metric_families(ask(site, "GET", "/metrics").text)
    samples = {(each.name, each.labels.get("device")): each.value for one in families for each in one.samples}
    assert (samples["edgewatt_device_kw", ODD_NAME], samples["edgewatt_load_kw", None]) == (-8, 20)
    assert samples["edgewatt_cycles_total", None] > 0


async def test_health_follows_the_alarms_and_the_cycle(rig, web_site, until):
    path, port = web_site("workshop")
    site = await rig(path)

    def health():
        with contextlib.suppress(requests.ConnectionError):
            answer = requests.get(f"http://127.0.0.1:{port}/healthz", timeout=60)
            return answer.status_code, answer.json()["status"]

    assert await asyncio.to_thread(until, health) == (200, "ok")
    site.begin(device="roof", fault="offline")
    await site.cycles(10)
    assert await asyncio.to_thread(health) == (200, "degraded")
    await site.bench.clock.reach(site.bench.elapsed_s + 60)
    assert await asyncio.to_thread(health) == (503, "stalled")


@pytest.mark.filterwarnings("ignore")
def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(served):
    site = served("family")
    schema = schemathesis.openapi.from_url(f"{site.url}/openapi.json")
    schema.validate()
    checks = [
        schemathesis.checks.not_a_server_error,
        status_code_conformance,
        content_type_conformance,
        response_schema_conformance,
    ]
    operations, statuses = [each.ok() for each in schema.get_all_operations()], set()
    assert len(operations) == len(ROUTES) + 1

    for operation in operations:
        modes = schemathesis.GenerationMode if operation.body or operation.query else [POSITIVE]
        cases = strategies.one_of([operation.as_strategy(generation_mode=mode) for mode in modes])

        @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(cases, strategies.sampled_from(["battery", "car", None]))
        def fuzz(case, name):
            if name and "name" in (case.path_parameters or {}):
                case.path_parameters["name"] = name
            answer = case.call_and_validate(
                headers={"Authorization": "Bearer admin"}, checks=checks, timeout=60
            )
            statuses.add(answer.status_code)

        fuzz()
    assert {200, 204, 400, 404} <= statuses
    assert not [key for key in site.rig.centre.alarms.active if key.startswith("system/")]
    assert not [each for each in site.rig.centre.runtime.journal.recent if "failed" in each.text]
