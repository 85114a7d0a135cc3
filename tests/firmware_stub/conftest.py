from functools import cache

import pytest
import yaml

from benchmarks.firmware_trials import sanitized_program
from edge.site.loader import load_site
from hil.firmware.board import Board

STRICT_HOME = {"rules": {"charge_from_grid": False, "export_from_battery": False}}


@pytest.fixture(scope="session")
def built(tool, sites, tmp_path_factory):
    """A site's file, and its firmware as a process under ASan and UBSan. `home` has a hybrid inverter."""

    @cache
    def build(name):
        tool("make")
        folder = tmp_path_factory.mktemp(name)
        document = yaml.safe_load((sites / f"{name}.yaml").read_text())
        if name == "home":
            document |= STRICT_HOME
            document["devices"]["battery"] |= {"self_discharge_per_day": 0.02, "backup_soc": 0.2}
        (folder / "site.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
        return folder / "site.yaml", sanitized_program(load_site(folder / "site.yaml"), folder)

    return build


@pytest.fixture
def workshop(built):
    return load_site(built("workshop")[0])


@pytest.fixture
def board(built):
    with Board(built("workshop")[1]) as running:
        yield running
