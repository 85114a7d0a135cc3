import pytest

from edge.cli.main import main

SITE = """\
name: barn
grid: {export_limit_kw: 5}
rules: {charge_from_grid: false}
devices:
  store: {kind: battery, capacity_kwh: 10, max_charge_kw: 4, max_discharge_kw: 5}
  roof: {kind: pv, rated_kw: 8}
  main: {kind: meter}
"""


@pytest.fixture
def check(tmp_path, capsys):
    def run(text):
        (tmp_path / "site.yaml").write_text(text)
        return main(["check", str(tmp_path / "site.yaml")]), *capsys.readouterr()

    return run


def test_a_sound_site_gets_a_summary(check):
    status, out, err = check(SITE)
    assert (status, err) == (0, "")
    for words in ("import without limit", "never charge from grid", "4 kW in, 5 kW out", "capped at 5 kW"):
        assert words in out
    assert out.endswith("site.yaml is valid.\n")


def test_a_warning_leaves_the_status_at_0(check):
    status, out, _ = check(SITE.replace("rated_kw: 8", "rated_kw: 8, curtailable: false"))
    assert status == 0
    assert "warning: grid.export_limit_kw: the safe state cannot keep 5 kW" in out
    assert out.endswith("with 1 warning.\n")


def test_a_fault_gives_status_2_and_only_its_message(check):
    status, out, err = check(SITE.replace("rated_kw", "rated_w"))
    assert (status, out) == (2, "")
    assert err.endswith(
        "site.yaml:6: devices.roof.rated_w: has the wrong unit. Use rated_kw, and convert the value.\n"
    )


@pytest.mark.parametrize("case", ["office", "solar_home"])
def test_the_measured_sites_get_no_warning(check, shared, case):
    status, out, _ = check((shared / "cases" / case / "site.yaml").read_text())
    assert status == 0
    assert "warning" not in out
