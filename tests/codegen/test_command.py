"""`edgewatt codegen`, and the cache that it keeps."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import codegen
from codegen.build import build_site_solver
from edge.cli.main import main
from edge.errors import SolverError
from edge.solvers import cache
from edge.solvers.generated import GeneratedSolver
from edge.solvers.manifest import LIBRARY, Manifest
from edge.solvers.structure import SiteStructure

STRUCTURE = SiteStructure(4, 0, 1)
SITE = """
name: shed
horizon: {step: 1h, length: 4h}
devices:
  roof: {kind: pv, rated_kw: 4}
  main: {kind: meter}
"""


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("EDGEWATT_SOLVERS", str(tmp_path / "solvers"))
    monkeypatch.delenv("EDGEWATT_BACKEND", raising=False)
    return tmp_path / "solvers"


@pytest.fixture
def site(tmp_path, root):
    path = tmp_path / "site.yaml"
    path.write_text(SITE)
    return path


def test_it_builds_once_and_shows_progress(site, root, capsys, monkeypatch):
    assert cache.find_solver(STRUCTURE) is None
    assert main(["codegen", str(site)]) == 0
    first = capsys.readouterr()
    assert Path(first.out.strip()) == cache.find_solver(STRUCTURE)
    assert "generating C" in first.err and "compiling" in first.err

    monkeypatch.setenv("CC", "no-such-compiler")
    assert main(["codegen", str(site)]) == 0
    assert capsys.readouterr() == (first.out, "")


def test_two_processes_at_once_compile_once(site, root):
    command = cache.codegen_command(site)
    children = [
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) for _ in "ab"
    ]
    outputs = [child.communicate() for child in children]
    assert [child.returncode for child in children] == [0, 0]
    assert {out.strip() for out, _ in outputs} == {str(cache.find_solver(STRUCTURE))}
    assert sum(err.count("compiling") for _, err in outputs) == 1


def test_a_damaged_solver_is_refused_by_name_and_built_again(site, root, capfd):
    folder = cache.ensure_solver(STRUCTURE, site)
    (folder / LIBRARY).write_bytes((folder / LIBRARY).read_bytes()[:1000])
    assert cache.find_solver(STRUCTURE) is None
    assert cache.ensure_solver(STRUCTURE, site) == folder
    assert f"{folder} is refused: solver.so or manifest.json is damaged" in capfd.readouterr().err
    assert GeneratedSolver(folder).workspace_bytes > 0


def test_what_a_killed_build_left_is_cleared(root):
    name = cache.folder_name(STRUCTURE)
    (root / f".{name}.building" / "source").mkdir(parents=True)
    (root / name).mkdir()
    assert cache.find_solver(STRUCTURE) is None
    assert build_site_solver(STRUCTURE) == cache.find_solver(STRUCTURE)
    assert [path.name for path in root.iterdir() if path.is_dir()] == [name]


def test_a_whole_library_that_does_not_load_here_is_built_again(root):
    folder = root / cache.folder_name(STRUCTURE)
    folder.mkdir(parents=True)
    (folder / LIBRARY).write_text("linked against another system")
    Manifest("kernel", cache.this_machine(), [], {}, {}).write(folder)
    assert GeneratedSolver(build_site_solver(STRUCTURE)).workspace_bytes > 0


def test_with_no_compiler_it_says_what_to_install(site, root, monkeypatch, capfd):
    monkeypatch.setenv("PATH", str(root))
    monkeypatch.delenv("CC", raising=False)
    (root / cache.folder_name(STRUCTURE)).mkdir(parents=True)
    with pytest.raises(SolverError, match=r"could not be built.*is refused: manifest\.json"):
        cache.ensure_solver(STRUCTURE, site)
    error = capfd.readouterr().err
    assert "apt install build-essential" in error and "Traceback" not in error


def test_a_failed_compile_leaves_no_solver(site, root, monkeypatch, capsys):
    monkeypatch.setenv("CC", "cc --no-such-flag")
    assert main(["codegen", str(site)]) == 1
    assert "no-such-flag" in capsys.readouterr().err
    assert not [path for path in root.iterdir() if path.is_dir()]


def test_an_unwritable_folder_is_bad_input(site, capsys):
    assert main(["codegen", str(site), "--out", str(site / "solvers")]) == 2
    assert f"{site / 'solvers'}: a solver cannot be written here: Not a directory" in capsys.readouterr().err


def test_the_output_folder_keeps_what_it_held(site, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["codegen", str(site), "--out", "."]) == 0
    assert site.read_text() == SITE
    assert Manifest.read_runnable(tmp_path / capsys.readouterr().out.strip()).backend == "kernel"


def test_the_back_end_is_chosen_by_flag_or_variable(site, monkeypatch, capsys):
    assert main(["codegen", str(site), "--backend", "ecos"]) == 2
    assert "Use one of kernel, qoco" in capsys.readouterr().err
    assert main(["codegen", str(site), "--backend", "osqp"]) == 0
    assert cache.find_solver(STRUCTURE) is None
    monkeypatch.setenv("EDGEWATT_BACKEND", "osqp")
    assert Manifest.read(cache.find_solver(STRUCTURE)).backend == "osqp"


def test_a_gateway_with_no_generator_finds_a_solver_built_elsewhere(root, monkeypatch):
    folder = build_site_solver(STRUCTURE)
    monkeypatch.setattr(cache, "generator_hash", lambda _: None)
    assert cache.find_solver(STRUCTURE) == folder
    assert cache.find_solver(SiteStructure(4, 0, 1, (("pv0",),))) is None


def test_only_what_decides_the_code_is_hashed(tmp_path):
    copy = shutil.copytree(Path(codegen.__file__).parent, tmp_path / "codegen")
    program = "from edge.solvers.cache import generator_hash; print(generator_hash('kernel'))"
    environment = os.environ | {"PYTHONPATH": str(Path(cache.__file__).parents[2])}

    def hash_after_changing(*names):
        for name in names:
            (copy / name).write_text((copy / name).read_text() + "\n")
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment)

    first = hash_after_changing()
    assert hash_after_changing("commands.py", "reference.py", "stock.py") == first
    changed = {
        hash_after_changing(name) for name in ("problems/battery.py", "c/kernel/newton.c", "tables.py")
    }
    assert len(changed - {first}) == 3
