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


def test_each_kind_shows_its_size_and_safe_state(check):
    more = """\
  wall: {kind: charger, safe_current_a: 6, phases: [L2]}
  pump: {kind: deferrable_load, rated_kw: 2, energy_kwh: 3, earliest: 22:00, deadline: 06:00}
  diesel: {kind: generator, rated_kw: 9, cost_per_kwh: 0.5}
"""
    status, out, _ = check(SITE.replace("export_limit_kw: 5", "demand_charge_per_kw: 12") + more)
    assert status == 0
    for words in ("6 to 16 A on L2", " 6 A\n", "3 kWh from 22:00 to 06:00", "9 kW", "12 EUR/kW"):
        assert words in out


def test_a_demand_charge_under_the_tariff_is_sent_to_the_grid(check):
    status, _, err = check(SITE + "tariff: {import_price: 0.3, demand_charge: 12}")
    assert status == 2
    assert "Write demand_charge_per_kw under `grid`" in err


def test_a_device_that_its_adapter_would_refuse_is_refused(check):
    link = "{protocol: ocpp, station: garage, password_env: GARAGE}"
    car = f"  car: {{kind: charger, max_current_a: 16, max_discharge_kw: 5, link: {link}}}\n"
    status, out, err = check(SITE + car)
    assert (status, out) == (2, "")
    assert "site.yaml:8: devices.car.max_discharge_kw: " in err and "cannot discharge a car" in err
