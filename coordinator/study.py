"""What a study is, and how one is found."""

import importlib
import pkgutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from coordinator import studies


@dataclass(frozen=True)
class Row:
    what: str
    paper: float | None  # None where the paper gives no figure
    ours: float
    unit: str


@dataclass(frozen=True)
class Findings:
    title: str
    rows: Sequence[Row]
    notes: Sequence[str]  # what stands in for what
    plots: Sequence[str] = ()  # figures of `edge.report.plots`


class Study(Protocol):
    def __call__(self, data: Path | None, *, full: bool) -> Findings:
        """With no folder of `data`, it runs on seeded synthetic series.

        One that is made of many simulations also takes `runs`, a `coordinator.runs.Runs`.
        """


def study_names() -> list[str]:
    return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(studies.__path__))


def load_study(name: str) -> Study:
    study: Study = importlib.import_module(f"{studies.__name__}.{name.replace('-', '_')}").run
    return study
