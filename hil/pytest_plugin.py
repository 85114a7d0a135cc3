"""The `edgewatt_bench` fixture. pytest finds it wherever edgewatt is installed."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from hil.served import ServedBench


@pytest.fixture
def edgewatt_bench(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., ServedBench]]:
    """Call it with a site file and any keys of a scenario. It serves the devices until the test ends."""
    from edge.errors import InputError
    from hil.scenario import Scenario
    from hil.served import ServedBench
    from hil.setup import Setup

    with contextlib.ExitStack() as stack:

        def serve(site: str | Path, **keys: Any) -> ServedBench:
            defaults = {"site": str(site), "duration": "1h", "clock": "real"}
            setup = Setup.of(Scenario.model_validate(defaults | keys))
            for place, problem in setup.mismatches():
                raise InputError(f"{'.'.join(map(str, place))}: {problem}.")
            bench = ServedBench(setup, tmp_path_factory.mktemp("bench") / "site.yaml")
            stack.callback(bench.stop)
            return bench

        yield serve
