"""What the bench's commands print and write alike."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from edge.errors import InputError

if TYPE_CHECKING:
    from edge.site.schema import Site
    from hil.judge import Breach

SHOWN = 5


@contextlib.contextmanager
def output_file(flag: str, path: Path | None, inputs: Sequence[Path | None]) -> Iterator[TextIO | None]:
    """Opened before the work, so that a bad path costs no time, and emptied only by `rewrite`."""
    if path is None:
        yield None
        return
    try:
        if path.exists() and any(each and each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"{flag}: {path} is an input, and would be overwritten. Choose another file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(
            f"{flag}: {path} cannot be written: {error.strerror}. Choose another file."
        ) from None
    with file:
        yield file


def rewrite(file: TextIO, text: str) -> None:
    try:
        with contextlib.suppress(OSError):  # a pipe has nothing to empty
            file.truncate(0)
        file.write(text)
        file.flush()
    except OSError as error:
        raise InputError(f"{file.name} cannot be written: {error.strerror}. Choose another file.") from None


def breach_documents(site: "Site", breaches: Sequence["Breach"]) -> list[dict[str, Any]]:
    from edge.series.series import iso

    return [
        {
            "limit": each.limit,
            "start": iso(each.start, site.zone),
            "seconds": each.seconds,
            "excess": each.worst,
        }
        for each in breaches
    ]


def print_breaches(site: "Site", violations: Sequence["Breach"], unavoidable: Sequence["Breach"]) -> None:
    if not violations:
        print("No limit was violated.")
    for title, breaches in (("Violations", violations), ("Breaches that nothing could prevent", unavoidable)):
        if breaches:
            print(f"{title}: {len(breaches)}")
        for each in breach_documents(site, breaches[:SHOWN]):
            excess = (
                f"{each['excess']:.1%}"
                if each["limit"].endswith("SoC limit")
                else f"{each['excess']:.2f} {'A' if each['limit'].endswith('current limit') else 'kW'}"
            )
            print(f"  {each['start']}  {each['limit']}, by up to {excess}, for {each['seconds']:g} s")
