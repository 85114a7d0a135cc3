"""Files beyond the stated limits are refused, in a process that is short of memory and of CPU time."""

import json
import subprocess
import sys
import zipfile

MEMORY_MB, CPU_S = 512, 20
CAPPED = f"""
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, ({MEMORY_MB} << 20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, ({CPU_S},) * 2)
from edge.cli.main import main
for path in sys.argv[1:]:
    with contextlib.redirect_stderr(io.StringIO()) as err:
        status = main(["check" if path.endswith("yaml") else "series", path])
    print(json.dumps([status, err.getvalue()]), flush=True)
"""
ROW = "2024-01-01T00:00Z,1\n"


def write_sparse(path):
    with path.open("wb") as file:
        file.truncate(4 << 30)


def write_bomb(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(33 << 20))


def aliases():
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 30)]
    return "\n".join(["a0: &a0 [x]", *levels])


FILES = {
    "large.csv": (write_sparse, "over the limit of 131,072 kB"),
    "rows.csv": (lambda: "time,kW\n" + ROW * 2_000_001, "limit of 2,000,000 lines"),
    "columns.csv": (lambda: "time" + ",kW" * 1500 + "\n" + ROW, "limit of 1,500 columns"),
    "cells.csv": (lambda: ("," * 1000 + "\n") * 25_001, "limit of 25,000,000 cells"),
    "line.csv": (lambda: "9" * 200_000, "limit of 100,000 characters a line"),
    "bomb.xlsx": (write_bomb, "unpacks to over the limit of 32 MB"),
    "deep.json": (lambda: "[" * 100_000, "too deep"),
    "large.yaml": (write_sparse, "over the limit of 512 kB"),
    "deep.yaml": (lambda: "[" * 100_000, "deeper than the limit of 20"),
    "aliases.yaml": (aliases, "limit of 20,000 values"),
    "loop.yaml": (lambda: "a: &a [*a]", "is not defined above"),
}


def test_each_limit_is_named(tmp_path):
    for name, (make, _) in FILES.items():
        if make in (write_sparse, write_bomb):
            make(tmp_path / name)
        else:
            (tmp_path / name).write_text(make())
    run = subprocess.run([sys.executable, "-c", CAPPED, *FILES], cwd=tmp_path, capture_output=True, text=True)
    for path in tmp_path.iterdir():
        path.unlink()
    assert run.returncode == 0, run.stderr
    for (name, (_, words)), line in zip(FILES.items(), run.stdout.splitlines(), strict=True):
        status, message = json.loads(line)
        assert (status, message.startswith(name), words in message) == (2, True, True), message
