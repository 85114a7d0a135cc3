"""The commands, and `edgewatt run` with its page as a real process."""

import contextlib
import json
import re
import signal
import socket
import subprocess
import sys

import pytest
import requests

from edge.interfaces.errors import ConflictError
from edge.interfaces.rights import authenticate
from edge.interfaces.site_file import Draft
from edge.site.loader import load_site
from edge.site.yaml_document import read_yaml


@pytest.fixture
def spawn(tmp_path):
    """Starts `edgewatt`. Returns the process, and a function that reads its log."""
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            log = tmp_path / f"log-{len(list(tmp_path.glob('log-*')))}"
            command = [sys.executable, "-m", "edge", *map(str, arguments)]
            errors = stack.enter_context(log.open("w"))
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors))
            stack.callback(process.kill)
            return process, log.read_text

        yield start


def test_tokens_are_made_listed_and_revoked_and_the_file_keeps_its_text(edgewatt, sites, tmp_path):
    path, text = tmp_path / "site.yaml", (sites / "family.yaml").read_text() + "web: {listen: 0.0.0.0}\n"
    path.write_text(text)
    path.chmod(0o640)
    secret = edgewatt("token", path, "phone", "--right", "write", "--device", "car")[1].strip()
    caller = authenticate(load_site(path), secret, "test")
    assert (caller.name, caller.right, caller.devices) == ("phone", "write", {"car"})
    assert path.read_text().startswith(text) and secret not in path.read_text()
    for arguments, words in (
        (["phone"], "exists already"),
        (["x", "--device", "bike"], f"{path}:"),
        (["x", "--right", "admin", "--device", "car"], "an admin has the whole site"),
        (["x", "--revoke"], "is no token"),
        (["phone", "--revoke"], "needs a token"),
        (["--revoke"], "NAME is missing"),
    ):
        status, out, err = edgewatt("token", path, *arguments)
        assert (status, out, words in err) == (2, "", True), err
    assert edgewatt("token", path, "007")[0] == edgewatt("token", path, "phone", "--revoke")[0] == 0
    assert json.loads(edgewatt("token", path, "--json")[1]) == {
        "tokens": [{"name": "007", "right": "read", "devices": None}]
    }
    assert (list(tmp_path.iterdir()), path.stat().st_mode & 0o777) == ([path], 0o640)


def test_a_token_goes_into_a_section_that_was_left_empty(site_file, edgewatt):
    path = site_file("workshop")
    path.write_text(path.read_text() + "tokens:\n")
    status, secret, _ = edgewatt("token", path, "phone")
    assert status == 0 and authenticate(load_site(path), secret.strip(), "test").name == "phone"


def test_status_shows_an_event_beyond_a_clock_change_on_that_day_s_clock(served, edgewatt):
    site = served("workshop", {"load_kw": 30, "pv_kw": 0}, timezone="Europe/London")
    interval = {"start": "2025-12-01T17:00:00Z", "end": "2025-12-01T18:00:00Z", "import_limit_kw": 10}
    url, headers = f"{site.url}/api/v1/demand-response/api/winter", {"Authorization": "Bearer write"}
    requests.put(url, json={"intervals": [interval]}, headers=headers, timeout=30).raise_for_status()
    assert "api/winter: 2025-12-01 17:00 to 2025-12-01 18:00" in edgewatt("status", site.path)[1]


def test_a_site_file_that_changed_meanwhile_is_not_overwritten(site_file):
    path = site_file("workshop")
    draft = Draft(path, "devices", "roof", None, load_site)
    path.write_text(text := path.read_text() + "# mine\n")
    with pytest.raises(ConflictError, match="meanwhile"):
        draft.commit()
    assert path.read_text() == text


def test_status_shows_the_state_and_fails_on_an_alarm(served, edgewatt, until, monkeypatch, sites, free_port):
    site = served("workshop", {"load_kw": 30, "pv_kw": 0}, web={"open_on_loopback": False})
    assert "EDGEWATT_TOKEN" in edgewatt("status", site.path)[2]
    monkeypatch.setenv("EDGEWATT_TOKEN", "read")
    status, out, _ = edgewatt("status", site.path)
    assert status == 0 and "load: 30.00 kW" in out and "its energy is worth" in out
    site.rig.begin(device="roof", fault="offline")
    until(lambda: "WARNING since 2025-06-18 19:0" in edgewatt("status", "--url", site.url)[1])
    status, out, _ = edgewatt("status", site.path, "--json")
    assert (status, json.loads(out)["alarms"][0]["key"]) == (1, "device/roof")
    assert edgewatt("status", sites / "workshop.yaml")[0] == edgewatt("status", "--url", "nowhere")[0] == 2
    assert "cannot be asked" in edgewatt("status", "--url", f"http://127.0.0.1:{free_port()}")[2]


def test_a_running_site_waits_for_its_port_changes_devices_and_outlives_a_kill(
    spawn, web_site, edgewatt_bench, edgewatt, until, tmp_path
):
    path, port = web_site("workshop", policy="self_consumption", control={"cycle": "200ms"})
    devices = {name: {"protocol": "sunspec"} for name in ("battery", "roof", "main")}
    bench = edgewatt_bench(path, cycle="100ms", events=[{"load_kw": 5, "pv_kw": 0}], devices=devices)
    run = ("run", bench.site_path, "--state-dir", tmp_path / "state")

    def ask(method, route, body=None, token="admin"):
        headers = {"Authorization": f"Bearer {token}"}
        return requests.request(
            method, f"http://127.0.0.1:{port}/api/v1/{route}", json=body, headers=headers, timeout=60
        )

    with socket.create_server(("127.0.0.1", port)):
        process, log = spawn(*run)
        until(lambda: "cannot listen" in log() and not bench.is_safe)
    until(lambda: "the page is at" in log())

    roof = read_yaml(bench.site_path).data["devices"]["roof"]
    assert ask("DELETE", "devices/roof").status_code == 204
    assert (ask("GET", "devices/roof").status_code, "roof" in bench.site_path.read_text()) == (404, False)
    text = bench.site_path.read_text()
    assert "has no grid meter" in ask("DELETE", "devices/main").json()["error"]
    assert "devices.new.rated_kw" in ask("PUT", "devices/new", roof | {"rated_kw": -1}).json()["error"]
    assert bench.site_path.read_text() == text and not list(bench.site_path.parent.glob(".draft-*"))
    assert ask("PUT", "devices/new", roof).status_code == 204
    until(lambda: ask("GET", "devices/new").json()["health"] == "ok")

    edgewatt("token", bench.site_path, "write", "--revoke")
    process.send_signal(signal.SIGHUP)
    until(lambda: ask("GET", "state", token="write").status_code == 401)

    assert ask("PUT", "safe-state", {"held": True}).status_code == 204
    until(lambda: any(each["action"] == "safe_state" for each in ask("GET", "audit").json()))
    process.kill()
    process.wait()
    process, log = spawn(*run)
    until(lambda: "the page is at" in log())
    assert ask("GET", "safe-state").json() == {"held": True}
    process.terminate()
    assert process.wait(60) == 0 and "Traceback" not in log()


def test_a_site_without_a_page_imports_no_web_stack():
    stack = {"aiohttp", "prometheus_client", "ruamel"}
    code = f"import sys, edge.runtime.service; print({stack} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_demo_serves_its_page_until_it_is_stopped(spawn, free_port, until):
    process, log = spawn("demo", "--serve", "--port", free_port(), "--json")
    url, secret = until(lambda: re.search(r"Open (\S+)/#token=(\S+)\n", log())).groups()
    assert "<title>edgewatt" in requests.get(url, timeout=60).text
    headers = {"Authorization": f"Bearer {secret}"}
    assert requests.put(
        f"{url}/api/v1/devices/battery/manual", json={"kw": 1}, headers=headers, timeout=60
    ).ok
    process.send_signal(signal.SIGINT)
    assert (json.loads(process.communicate(timeout=60)[0])["violations"], process.returncode) == (0, 0)
