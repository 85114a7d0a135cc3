import sys

import psutil
import pytest

from coordinator.cluster import dask_client
from edge.errors import InputError
from hil.emulators.ports import reserve


def listening():
    return {each.laddr for each in psutil.Process().net_connections() if each.status == "LISTEN"}


def test_a_local_cluster_stays_on_loopback_and_serves_a_second_client():
    before = listening()
    with dask_client(workers=2, processes=False) as client:
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        with dask_client(client.scheduler.address) as second:
            assert len(second.nthreads()) == 2
            assert second.submit(abs, -3).result() == 3
    assert listening() <= before


def test_a_scheduler_that_is_not_there_is_named():
    with reserve("127.0.0.1", 0) as unused:
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with (
            pytest.raises(InputError, match="--scheduler: cannot reach"),
            dask_client(address, timeout_s=0.2),
        ):
            pass


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install 'edgewatt\[cluster\]'"), dask_client():
        pass
