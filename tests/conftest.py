import asyncio
import os
import shutil
from pathlib import Path

import pytest
import yaml
from hypothesis import settings

from edge.cli.main import main
from edge.site.loader import load_site
from hil.bench import Bench
from hil.scenario import Scenario
from hil.setup import Setup

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the measured data in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def tool():
    """Finds a program. A missing one skips the test, or fails it in CI."""

    def find(name):
        path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return path

    return find


@pytest.fixture(scope="session")
def sites():
    return ROOT / "configs" / "sites"


@pytest.fixture
def edgewatt(capsys):
    """Runs the command in this process. Returns its status, standard output and standard error."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def play(sites):
    """Runs a scenario on direct links. Returns the bench, and what `watch` said after each cycle."""

    def run(site, duration, *events, devices=None, watch=lambda bench: None, state_folder=None, **keys):
        path = site if isinstance(site, Path) else sites / f"{site}.yaml"
        links = {
            name: {"protocol": "direct", **(devices or {}).get(name, {})} for name in load_site(path).devices
        }
        keys |= {"site": str(path), "duration": duration, "devices": links, "events": events}
        bench, seen = Bench(Setup.of(Scenario.model_validate(keys)), state_folder=state_folder), []

        async def go():
            async with bench:
                await bench.run(lambda _: seen.append(watch(bench)))

        asyncio.run(go())
        return bench, seen

    return run


@pytest.fixture
def site_file(sites, tmp_path):
    """Writes an example site again, with some sections or devices replaced."""

    def write(example, devices=None, **sections):
        document = yaml.safe_load((sites / f"{example}.yaml").read_text()) | sections
        for name, keys in (devices or {}).items():
            document["devices"][name] = keys and document["devices"].get(name, {}) | keys
        document["devices"] = {name: keys for name, keys in document["devices"].items() if keys}
        path = tmp_path / f"{example}.yaml"
        path.write_text(yaml.safe_dump(document, sort_keys=False))
        return path

    return write
