"""A study's findings as one page that needs no other file."""

from collections.abc import Sequence
from html import escape

from coordinator.study import Findings
from edge.report.style import STYLE


def study_page(found: Findings, more_notes: Sequence[str]) -> str:
    rows = "".join(
        f"<tr><td>{escape(row.what)}</td><td>{escape(row.unit)}</td>"
        f"<td>{'' if row.paper is None else format(row.paper, ',.2f')}</td><td>{row.ours:z,.2f}</td></tr>"
        for row in found.rows
    )
    notes = "".join(f"<p>{escape(note)}</p>" for note in (*found.notes, *more_notes))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(found.title)}</title><style>{STYLE}</style></head>\n"
        f"<body><h1>{escape(found.title)}</h1>{''.join(found.plots)}"
        f"<table><tr><th>what</th><th>unit</th><th>paper</th><th>ours</th></tr>{rows}</table>{notes}"
        "</body></html>\n"
    )
