"""A list of sources: a YAML file that says which file gives each column of a series, and how to read it."""

from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

from edge.errors import InputError
from edge.series.channels import Channel, read_channels
from edge.series.keys import ReadingKeys
from edge.series.vocabulary import PRICE_COLUMNS
from edge.site.formats import Versioned
from edge.site.validation import validate
from edge.site.yaml_document import read_yaml


class Source(ReadingKeys):
    file: str


class Sources(Versioned):
    load_kw: Source | None = None
    pv_kw: Source | None = None
    wind_kw: Source | None = None
    flexible_kw: Source | None = None
    import_kw: Source | None = None
    export_kw: Source | None = None
    grid_kw: Source | None = None
    import_price: Source | None = None
    export_price: Source | None = None
    market_price: Source | None = None
    ambient_c: Source | None = None
    load_kvar: Source | None = None


def source_files(path: Path) -> list[Path]:
    sources = validate(read_yaml(path), Sources)
    return [path.parent / source.file for _, source in sources if isinstance(source, Source)]


def read_sources(path: Path, zone: tzinfo | None) -> tuple[list[Channel], list[str]]:
    document = read_yaml(path)
    channels, notes = [], []
    for role, source in validate(document, Sources):
        if not isinstance(source, Source):
            continue
        place = f"{path}:{document.line_of((role,))}"
        try:
            found, assumed = read_channels(path.parent / source.file, source.options, zone)
        except InputError as error:
            as_key = "write such a flag as a key here, with no dashes before it"
            remedy = as_key if " --" in str(error) else "names that file"
            raise InputError(f"{error}\n{place}: {role}: {remedy}.") from None
        fitting = [channel for channel in found if channel.role == role] or found
        if len(fitting) > 1:
            raise InputError(
                f"{place}: {role}: {source.file} holds several series. Choose by `column` or `where`."
            )
        if (fitting[0].unit.kind == "price") != (role in PRICE_COLUMNS):
            raise InputError(
                f"{place}: {role}: cannot be in {fitting[0].unit.name}. Check `column` and `unit`."
            )
        channels.append(replace(fitting[0], role=role, name=role, place=place))
        notes += [f"{source.file}: {note}" for note in assumed]
    if not channels:
        raise InputError(f"{path}:1: names no source. Write one, as in `load_kw: {{file: meter.csv}}`.")
    return channels, list(dict.fromkeys(notes))
