"""A Dask client: on a local cluster, or on the scheduler that `--scheduler` names."""

import argparse
import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from edge.errors import EdgewattError, InputError

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"
# Dask always opens an HTTP port. With no routes it serves nothing.
_NO_PAGES: dict[str, list[str]] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def add_cluster(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--workers", type=int, metavar="N", help="run on a local Dask cluster of N processes")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler: tcp://HOST:PORT")


@contextmanager
def dask_client(
    scheduler: str | None = None, workers: int = 2, *, processes: bool = True, timeout_s: float = 30.0
) -> Iterator["Client"]:
    """With no `scheduler`, it starts `workers` of one thread each on loopback, and ends them afterwards."""
    from edge.adapters.support import cause_of

    try:
        import dask
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("Dask is not installed. Run: pip install 'edgewatt[cluster]'") from None
    if workers < 1:
        raise InputError(f"--workers: {workers} is too few. Give 1 or more.")
    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(dask.config.set(_NO_PAGES))
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=processes,
                host=_LOOPBACK,
                protocol="tcp://",
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                memory_limit=0,
                local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="edgewatt-dask-")),
            )
            client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        else:
            try:
                client = stack.enter_context(Client(scheduler, timeout=timeout_s, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"--scheduler: cannot reach {scheduler}: {cause_of(error)}. "
                    "Start `dask scheduler`, and give the tcp://HOST:PORT that it prints."
                ) from None
            try:
                client.wait_for_workers(1, timeout=timeout_s)
            except TimeoutError:
                raise EdgewattError(
                    f"--scheduler: {scheduler} has no worker. Start one: dask worker {scheduler}"
                ) from None
        yield client
