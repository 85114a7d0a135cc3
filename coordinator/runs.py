"""A study's simulations: seeded, kept on disk so that a long run can be resumed, and spread over Dask."""

import argparse
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from coordinator.cluster import add_cluster, dask_client
from edge import __version__
from edge.cli.output import note
from edge.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

FORMAT_VERSION = 1

Job = TypeVar("Job")
Result = dict[str, float]


@dataclass(frozen=True)
class Runs:
    seed: int = 0
    folder: Path | None = None
    client: "Client | None" = None

    def map(self, simulate: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        """A job's `repr` must say all that its result depends on. Each result is stored as it arrives."""
        keys = [f"{__version__} {simulate.__module__} {job!r}" for job in jobs]
        results = {key: found for key in keys if (found := self._stored(key)) is not None}
        open_jobs = {key: job for key, job in zip(keys, jobs, strict=True) if key not in results}
        if open_jobs:
            note(f"{len(open_jobs)} simulations to run, and {len(results)} found done")
        for key, result in self._finished(simulate, open_jobs):
            results[key] = result
            self._store(key, result)
        return [results[key] for key in keys]

    def _finished(
        self, simulate: Callable[[Job], Result], jobs: dict[str, Job]
    ) -> Iterator[tuple[str, Result]]:
        if self.client is None:
            yield from ((key, simulate(job)) for key, job in jobs.items())
            return
        from distributed import as_completed

        keys = {self.client.submit(simulate, job, pure=False): key for key, job in jobs.items()}
        yield from ((keys[future], future.result()) for future in as_completed(keys, loop=self.client.loop))

    def _path(self, key: str) -> Path | None:
        return self.folder and self.folder / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.json"

    def _stored(self, key: str) -> Result | None:
        """One that was cut short, or has another version, is run again."""
        try:
            document = json.loads(path.read_bytes()) if (path := self._path(key)) else {}
            return (
                dict(document["result"])
                if (document["version"], document["job"]) == (FORMAT_VERSION, key)
                else None
            )
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _store(self, key: str, result: Result) -> None:
        if path := self._path(key):
            path.write_text(json.dumps({"version": FORMAT_VERSION, "job": key, "result": result}))


def add_runs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, metavar="N", help="of the first placement (default: 0)")
    text = "keep each simulation's result here, and run only those that are missing"
    parser.add_argument("--resume", type=Path, metavar="DIR", help=text)
    add_cluster(parser)


def asks_for_runs(arguments: argparse.Namespace) -> bool:
    return any(getattr(arguments, flag) is not None for flag in ("seed", "resume", "workers", "scheduler"))


@contextmanager
def given_runs(arguments: argparse.Namespace) -> Iterator[Runs]:
    if (seed := arguments.seed or 0) < 0:
        raise InputError(f"--seed: {seed} is negative. Give 0 or more.")
    if folder := arguments.resume:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / ".written").touch()
        except OSError as error:
            raise InputError(
                f"--resume: {folder} cannot be written: {error.strerror}. Choose another."
            ) from None
    if arguments.workers is None and arguments.scheduler is None:
        yield Runs(seed, folder)
        return
    with dask_client(arguments.scheduler, 1 if arguments.workers is None else arguments.workers) as client:
        yield Runs(seed, folder, client)
