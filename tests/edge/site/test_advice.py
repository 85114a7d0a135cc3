import pytest

from edge.site.advice import site_warnings

SITE = """\
name: home
timezone: Europe/Berlin
grid: {import_limit_kw: 17, export_limit_kw: 6}
tariff: {import_price: 0.3, export_price: 0.08, periods: [{from: 22:00, to: 06:00, import_price: 0.2}]}
devices:
  store: {kind: battery, capacity_kwh: 10, max_charge_kw: 5, max_discharge_kw: 5, link: LINK 1}}
  roof: {kind: pv, rated_kw: 8, link: LINK 2}}
  main: {kind: meter, link: LINK 3}}
""".replace("LINK", "{protocol: sunspec, host: localhost, unit:")
HYBRID = "inverters: {hybrid: {devices: [store, roof], max_kw: 6}}\n"
FIXED = ("rated_kw: 8", "rated_kw: 8, curtailable: false")


@pytest.mark.parametrize(
    ("old", "new", "key", "words"),
    [
        (*FIXED, "grid.export_limit_kw", "safe state cannot keep 6 kW"),
        (", link: {protocol: sunspec, host: localhost, unit: 2}", "", "devices", "but not roof"),
        ("localhost, unit: 2", "LocalHost, port: 502, timeout: 2s", "devices.roof.link", "store and roof"),
        ("max_charge_kw: 5", "max_charge_kw: 500", "devices.store.max_charge_kw", "in W, write 0.5"),
        ("max_charge_kw: 5", "max_charge_kw: 0", "devices.store.max_charge_kw", "cannot cycle"),
        ("kwh: 10", "kwh: 10000", "devices.store.capacity_kwh", "in Wh, write 10"),
        ("kwh: 10", "kwh: 10, soc_initial: 0", "devices.store.soc_initial", "outside"),
        ("kwh: 10", "kwh: 10, self_discharge_per_day: 0.5", "devices.store.self_discharge_per_day", "0.005"),
        ("kwh: 10", "kwh: 10, wear_cost_per_kwh: 5", "devices.store.wear_cost_per_kwh", "cents, write 0.05"),
        ("rated_kw: 8", "rated_kw: 8000", "devices.roof.rated_kw", "in W, write 8"),
        ("limit_kw: 17", "limit_kw: 17000", "grid.import_limit_kw", "in W, write 17"),
        ("price: 0.3", "price: 30", "tariff.import_price", "cents, write 0.3"),
        ("price: 0.2", "price: 200", "tariff.periods.0.import_price", "per MWh, 0.2"),
        ("price: 0.08", "price: 0.8", "tariff.export_price", "swapped"),
        ("timezone: Europe/Berlin", "", "timezone", "periods are in UTC"),
        ("kind: meter", "kind: meter, max_lag: 20s", "devices.main.frozen_after", "above max_lag, 20s"),
        ("unit: 3", "unit: 3, max_age: 5min", "devices.main.link.max_age", "trusted for 5min"),
    ],
)
def test_one_slip_gives_one_warning_at_its_key(load, old, new, key, words):
    [warning] = site_warnings(load(SITE.replace(old, new)))
    assert warning.startswith(f"{key}: ")
    assert words in warning


@pytest.mark.parametrize(
    "text",
    [
        SITE,
        SITE.replace(*FIXED).replace("export_limit_kw: 6", "export_limit_kw: 8"),
        SITE.replace(*FIXED) + HYBRID,
        SITE.replace("unit: 2", "unit: 1") + HYBRID,
        SITE.replace("price: 0.3", "price: 30") + "currency: JPY",
        SITE.replace("import_limit_kw: 17, export_limit_kw: 6", "export_limit_kw: 0.05"),
    ],
    ids=["plain", "fixed PV fits", "hybrid clips", "hybrid's one address", "yen", "tiny export limit"],
)
def test_a_sound_site_gets_no_warning(load, text):
    assert site_warnings(load(text)) == []


def test_safe_caps_share_what_fixed_pv_leaves_of_the_export_limit(load):
    more = "  shed: {kind: pv, rated_kw: 4}\n  old: {kind: pv, rated_kw: 3, curtailable: false}"
    assert load(SITE + more).safe_pv_caps_kw == {"roof": 2, "shed": 1}


YARD = """\
name: yard
grid: {import_limit_kw: 20, max_current_a: 32}
panels: {garage: {max_current_a: 25, other_current_a: 5}}
devices:
  left: {kind: charger, panel: garage, safe_current_a: 8}
  right: {kind: charger, panel: garage, safe_current_a: 10}
  pump: {kind: deferrable_load, rated_kw: 30, energy_kwh: 30, earliest: 02:00, deadline: 04:00}
  tank: {kind: thermostatic_load, rated_kw: 3, min_c: 45, max_c: 60, c_per_kwh: 4, time_constant: 40h}
  main: {kind: meter}
"""


@pytest.mark.parametrize(
    ("old", "new", "key", "words"),
    [
        ("safe_current_a: 10", "safe_current_a: 13", "panels.garage.max_current_a", "21 A on L3, where 20 A"),
        ("panel: garage, safe_current_a: 10", "max_current_a: 32, safe_current_a: 22", "grid.import", "20.7"),
        ("safe_current_a: 10", "min_current_a: 21, max_current_a: 32", "devices.right", "never start"),
        ("energy_kwh: 30", "energy_kwh: 50", "devices.pump.energy_kwh", "only 40 kWh"),
        ("energy_kwh: 30", "energy_kwh: 30, steps: 1", "devices.pump", "at least 30 kW"),
        ("40h", "1h", "devices.tank", "settles at 27 °C"),
    ],
)
def test_chargers_and_loads_are_held_against_the_connection(load, old, new, key, words):
    assert site_warnings(load(YARD)) == []
    [warning] = site_warnings(load(YARD.replace(old, new)))
    assert warning.startswith(key)
    assert words in warning
