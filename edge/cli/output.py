"""Tables and JSON on standard output; progress on standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from edge.errors import InputError


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left, the rest right."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in (header, ["-" * width for width in widths], *lines[1:]):
        cells = [
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(line, widths, strict=True))
        ]
        print("  ".join(cells).rstrip())


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def check_output(flag: str, path: Path | None, others: Iterable[Path | None]) -> None:
    """Before the work, so that a bad path costs no time. An earlier file stays until it is replaced."""
    if path is None:
        return
    with _writing(flag, path):
        for other in filter(None, others):
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise InputError(
                    f"{flag}: {path} is already in use, and would be overwritten. Choose another file."
                )
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            path.touch()
            path.unlink()
        elif not path.is_fifo():
            path.open("a").close()


def write_output(flag: str, path: Path, text: str) -> None:
    with _writing(flag, path):
        path.write_text(text, encoding="utf-8", newline="")


@contextmanager
def _writing(flag: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{flag}: {path} cannot be written: {error.strerror}. Choose another file."
        ) from None


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the part done, from 0 to 1. Only a terminal shows the bar."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=1.0)
        yield lambda done: progress.update(task, completed=done)
