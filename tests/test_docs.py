"""The docs' links lead somewhere, their commands parse, and their examples run."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from edge.cli.main import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []


def test_every_command_in_the_docs_parses():
    lines = [
        line
        for page in PAGES
        for block in blocks(page, "sh")
        for line in block.replace("\\\n", " ").splitlines()
    ]
    commands = [
        shlex.split(re.split(r" [|>&]", line)[0], comments=True)
        for line in lines
        if line.lstrip().startswith("edgewatt ")
    ]
    parser = build_parser()
    assert len(commands) > 20
    assert all(parser.parse_args(words[1:]).run for words in commands)


def test_the_python_surface_works_as_shown(sites, tmp_path, monkeypatch):
    shutil.copy(sites / "workshop.yaml", tmp_path / "site.yaml")
    rows = [
        f"2024-06-{day}T{hour:02}:00,20,0,{0.1 + 0.3 * (hour > 16)},0"
        for day in range(18, 23)
        for hour in range(24)
    ]
    (tmp_path / "series.csv").write_text("\n".join(["time,load_kw,pv_kw,import_price,export_price", *rows]))
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks(ROOT / "docs" / "architecture.md", "python")[0], names)
    idle_day = 20 * (17 * 0.1 + 7 * 0.4)
    assert names["plan"].cost < idle_day and names["result"].cost < 2 * idle_day


def test_the_bench_scenario_passes_as_shown(edgewatt, sites, tmp_path):
    text = blocks(ROOT / "docs" / "bench.md", "yaml")[0].replace("../sites", str(sites))
    (tmp_path / "scenario.yaml").write_text(text)
    assert edgewatt("hil", tmp_path / "scenario.yaml")[0] == 0


def test_the_help_groups_every_command(edgewatt, capsys):
    with pytest.raises(SystemExit):
        edgewatt("--help")
    text = capsys.readouterr().out
    assert text.index("try it") < text.index("  demo ") < text.index("  run ") and "more:" not in text
