"""Reads series files: our own CSV, the exports of portals, or a list of such sources."""

from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path

from edge.errors import InputError
from edge.series.channels import Channel, read_channels
from edge.series.combine import combine
from edge.series.options import ReadOptions
from edge.series.series import Series


def read_series(path: str | Path, zone: tzinfo | None = None) -> Series:
    """Stamps with no UTC offset are read in `zone`. What was assumed is in the series' `notes`."""
    try:
        return read_files([Path(path)], zone, ReadOptions())
    except InputError as error:
        if " --" not in str(error) or is_source_list(Path(path)):
            raise
        remedy = "`edgewatt series` takes that flag, and with --out writes a file that needs none."
        raise InputError(f"{error} {remedy}") from None


def read_files(paths: Sequence[Path], zone: tzinfo | None, options: ReadOptions) -> Series:
    channels, notes = [], []
    for path in paths:
        found, assumed = channels_in(path, zone, options)
        channels += found
        notes += [f"{path.name}: {note}" for note in assumed] if len(paths) > 1 else assumed
    return combine(channels, " + ".join(map(str, paths)), notes, zone)


def channels_in(path: Path, zone: tzinfo | None, options: ReadOptions) -> tuple[list[Channel], list[str]]:
    if not is_source_list(path):
        return read_channels(path, options, zone)
    from edge.series.sources import read_sources

    if options != ReadOptions(timezone=options.timezone):
        raise InputError(f"{path}: is a list of sources, which flags do not reach. Write them as its keys.")
    return read_sources(path, options.timezone or zone)


def files_read(paths: Sequence[Path]) -> list[Path]:
    """With those that a list of sources names, so that no output takes the place of one."""
    files = list(paths)
    for path in filter(is_source_list, paths):
        from edge.series.sources import source_files

        files += source_files(path)
    return files


def is_source_list(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")
