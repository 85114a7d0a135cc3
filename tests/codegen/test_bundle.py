"""`edgewatt bundle`, and the life of a bundle on a gateway."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import edge
from codegen.build import build_site_solver
from codegen.bundle.pack import write_bundle
from codegen.bundle.requirements import runtime_requirements
from edge.errors import SolverError
from edge.site.loader import load_site
from edge.solvers.manifest import LIBRARY, MANIFEST, Manifest
from edge.solvers.prebuilt import prebuilt_solver
from edge.solvers.structure import SiteStructure
from edge.store import read_events
from tests.codegen.gateway import Gateway

ROOT = Path(edge.__file__).parents[1]
PROFILE = ROOT / "edge" / "adapters" / "profiles" / "builtin" / "eastron_sdm630.yaml"
SHED = """
name: "shed; $(touch /x) %n"
policy: self_consumption
devices:
  main:  # by the door
    kind: meter
    link: {protocol: modbus, host: 127.0.0.1, profile: %s}
"""
# Prints what is missing, by the package of `edge` that needs it.
IMPORT_ALL = """
import importlib, pathlib, edge
root = pathlib.Path(edge.__file__).parents[1]
for path in root.glob("edge/**/[a-z]*.py"):
    try:
        importlib.import_module(".".join(path.relative_to(root).with_suffix("").parts))
    except ModuleNotFoundError:
        print(path.parent.name)
for name in ("cvxpy", "scipy", "codegen", "hil"):
    if importlib.util.find_spec(name):
        print(name)
"""


@pytest.fixture
def shed(tmp_path):
    (tmp_path / "shed.yaml").write_text(SHED.replace("%s", "eastron_sdm630"))
    return tmp_path / "shed.yaml"


def test_on_a_clean_gateway_it_controls_upgrades_and_rolls_back(
    edgewatt, edgewatt_bench, site_file, tmp_path
):
    site = site_file("workshop", tariff={"import_price": 0.3, "export_price": 0.08})
    traits = {"battery": {"soc": 0.5}, "roof": {}, "main": {"noise_kw": 0.02}}
    devices = {name: each | {"protocol": "sunspec"} for name, each in traits.items()}
    events = [{"load_kw": 5, "pv_kw": 80}]
    bench, bundle = edgewatt_bench(site, cycle="200ms", events=events, devices=devices), tmp_path / "bundle"
    assert edgewatt("bundle", bench.site_path, "--target", "host", "--out", bundle)[:2] == (0, f"{bundle}\n")
    gateway = Gateway(tmp_path, (bundle / "requirements.txt").read_text().split())
    assert gateway.install(bundle).stderr == ""
    assert gateway.told == ["daemon-reload", "enable", "start"]
    first = gateway.current.resolve()
    missing = gateway.run(first / "venv/bin/python", "-I", "-c", IMPORT_ALL)
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert missing.stderr == "" and set(missing.stdout.split()) <= extras.keys()
    assert "codegen" in gateway.run(gateway.current / "edgewatt.sh", "--help").stdout

    log, environment = tmp_path / "log", gateway.environment | {"STATE_DIRECTORY": str(gateway.state)}
    with (
        log.open("w") as file,
        subprocess.Popen([gateway.current / "edgewatt.sh"], env=environment, stderr=file) as service,
    ):
        try:
            bench.wait_until(lambda: "mode mpc" in log.read_text() or service.poll() is not None, 90)
            assert "mode mpc" in log.read_text()
            bench.wait_until(lambda: (bench.plant.batteries["battery"].order_kw or 0) > 30)
        finally:
            service.terminate()
    assert service.returncode == 0
    bench.stop()
    history = read_events(gateway.state)
    assert history

    live = gateway.current / "site" / "site.yaml"
    live.write_text(live.read_text() + "# changed on the gateway\n")
    assert "Add --keep-site or --replace-site" in gateway.install(bundle).stderr
    assert gateway.install(bundle, "--keep-site").stderr == ""
    assert gateway.told == ["stop", "daemon-reload", "enable", "start"]
    second = gateway.current.resolve()
    assert second != first and "changed on the gateway" in live.read_text()
    assert read_events(gateway.state) == history

    (gateway.state / "learnt").write_text("since the upgrade")
    (first / "does-not-start").touch()
    failed = gateway.install(gateway.current, "--rollback", "--restore-state")
    assert failed.returncode == 1 and "runs again" in failed.stderr and gateway.told[-1] == "start"
    assert gateway.current.resolve() == second and (gateway.state / "learnt").exists()
    (first / "does-not-start").unlink()
    assert gateway.install(gateway.current, "--rollback").returncode == 0
    assert gateway.current.resolve() == first and (gateway.state / "learnt").exists()
    (gateway.state / "learnt").unlink()
    assert gateway.install(gateway.current, "--rollback", "--restore-state").returncode == 0
    assert gateway.current.resolve() == second and (gateway.state / "learnt").exists()

    live.write_text(live.read_text().replace("24h", "12h"))
    refused = gateway.install(bundle, "--keep-site")
    assert re.search(r"solvers/site-96steps\S+ is refused: .* this site needs site-48steps", refused.stderr)
    (library,) = bundle.glob(f"solvers/*/{LIBRARY}")
    library.write_bytes(library.read_bytes()[:-1])
    damaged = gateway.install(bundle, "--replace-site")
    assert f"{library.relative_to(bundle)}: FAILED" in damaged.stderr
    assert (refused.returncode, damaged.returncode, gateway.told) == (1, 1, [])
    assert gateway.current.resolve() == second and set(first.parent.iterdir()) == {first, second}


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("corrupt", "solver.so or manifest.json is damaged"),
        ("abi", "it has ABI 1"),
        ("processor", "it is built for riscv64"),
        ("site", "it is built for site-2steps-0bat-0pv, and this site needs site-96steps-1bat-1pv"),
    ],
)
def test_a_gateway_refuses_a_wrong_solver_by_name(damage, cause, tmp_path, monkeypatch):
    built = build_site_solver(structure := SiteStructure(96, 1, 1))
    folder = shutil.copytree(built, tmp_path / built.name)
    monkeypatch.setenv("EDGEWATT_SOLVERS", str(tmp_path))
    assert prebuilt_solver(structure) == folder
    if damage == "corrupt":
        (folder / LIBRARY).write_bytes(b"\0" + (built / LIBRARY).read_bytes())
    elif damage == "abi":
        (folder / MANIFEST).write_text(json.dumps(json.loads((built / MANIFEST).read_text()) | {"abi": 1}))
    else:
        change = {"machine": "riscv64"} if damage == "processor" else {"structure": "site-2steps-0bat-0pv"}
        Manifest(**vars(Manifest.read(built)) | change).write(folder)
    with pytest.raises(SolverError, match=re.escape(f"{folder} is refused: {cause}")):
        prebuilt_solver(structure)


def test_profiles_are_carried_and_names_stay_text(edgewatt, shed, tmp_path, monkeypatch):
    profile, out = shutil.copy(PROFILE, tmp_path / "my $meter.yaml"), tmp_path / "out"
    shed.write_text(SHED.replace("%s", f"&mine '{profile}'"))
    assert edgewatt("bundle", shed, "--target", "aarch64", "--out", out)[0] == 0
    assert json.loads((out / "bundle.json").read_text())["machine"] == "aarch64"
    Path(profile).unlink()
    monkeypatch.chdir(out / "site")
    assert Path(load_site("site.yaml").meter[1].link.profile).read_bytes() == PROFILE.read_bytes()
    assert "# by the door" in Path("site.yaml").read_text()
    for name in ("install.sh", "edgewatt.sh", "edgewatt.service", "SHA256SUMS"):
        assert not re.search(r"touch|\$meter|@[A-Z_]+@", (out / name).read_text())


def test_secrets_stay_behind(edgewatt, site_file, tmp_path):
    link = {"protocol": "mqtt", "host": "127.0.0.1", "topic": "main", "username": "me"}
    for file, status, words in [
        ("secret.txt", 2, "devices.main.link.password_file: 'secret.txt' is relative"),
        ("/etc/edgewatt/secret", 0, "The gateway must have the file /etc/edgewatt/secret"),
    ]:
        devices = {"main": {"link": link | {"password_file": file}}}
        site = site_file("workshop", devices, policy="self_consumption")
        found, _, err = edgewatt("bundle", site, "--out", tmp_path / "out")
        assert found == status and words in err


def test_it_replaces_only_an_untouched_bundle(edgewatt, shed, tmp_path):
    out = tmp_path / "out"
    assert edgewatt("bundle", shed, "--out", out)[0] == 0
    sums = (out / "SHA256SUMS").read_text()
    assert edgewatt("bundle", shed, "--out", out)[0] == 0
    assert (out / "SHA256SUMS").read_text().count("\n") == sums.count("\n")
    (out / "site" / "site.yaml").write_text("mine")
    for folder in (out, tmp_path):
        status, _, err = edgewatt("bundle", shed, "--out", folder)
        assert status == 2 and "would be lost" in err
    assert (out / "site" / "site.yaml").read_text() == "mine" and shed.exists()


def test_prices_and_further_wheels_go_along(edgewatt, shed, tmp_path):
    prices, out = tmp_path / "my prices.csv", tmp_path / "out"
    prices.write_text("time,import_price,export_price\n2025-01-01T00:00Z,0.3,0\n2025-01-01T01:00Z,0.2,0\n")
    flags = ("--out", out, "--series", prices, "--wheels", tmp_path)
    assert "holds no .whl file" in edgewatt("bundle", shed, *flags)[2] and not out.exists()
    (tmp_path / "plug_in-1.0-py3-none-any.whl").write_text("a wheel")
    assert edgewatt("bundle", shed, *flags)[0] == 0
    assert "wheels/plug_in-1.0-py3-none-any.whl" in (out / "SHA256SUMS").read_text()
    assert (out / "site" / "series.csv").read_text() == prices.read_text()
    assert "run site.yaml --series series.csv\n" in (out / "edgewatt.sh").read_text()


def test_an_extra_comes_only_for_a_site_that_uses_it(shed):
    pytest.importorskip("openleadr")
    site = load_site(shed)
    plain, more = (runtime_requirements(each) for each in (site, site.model_copy(update={"openadr": True})))
    assert "openleadr" in {line.partition("==")[0] for line in set(more) - set(plain)}
    assert set(plain) < set(more)


def test_systemd_accepts_the_unit_and_finds_it_hardened(tool, shed, tmp_path):
    write_bundle(load_site(shed), shed, out := tmp_path / "out")
    unit = out / "edgewatt.service"
    assert "WatchdogSec=30\n" in unit.read_text()
    unit.write_text(unit.read_text().replace("/opt/edgewatt/current", str(out)))
    for words in (["verify", "--recursive-errors=no"], ["security", "--offline=true", "--threshold=20"]):
        command = [tool("systemd-analyze"), *words, unit]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        assert result.returncode == 0 and "edgewatt.service" not in result.stderr, result.stderr


def test_the_projects_wheel_holds_the_firmware_and_the_templates(tmp_path):
    for name in ("codegen", "firmware_stub"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "edge").mkdir()
    for name in ("pyproject.toml", "README.md", "LICENSE", "edge/__init__.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    needed = {path.relative_to(tmp_path).as_posix() for path in tmp_path.glob("*/**/*") if path.is_file()}
    build = "from setuptools.build_meta import build_wheel; build_wheel('.')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, capture_output=True, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert needed - set(wheel.namelist()) == set()
    assert {"firmware_stub/Makefile", "codegen/bundle/templates/install.sh"} < needed
