# A clinic that rides through outages. The series' load is the critical one; the other loads can be shed.
version: 1
name: island
timezone: Europe/Athens
grid: {import_limit_kw: 80, export_limit_kw: 40}
tariff: {import_price: 0.24, export_price: 0.06}
devices:
  battery:
    kind: battery
    capacity_kwh: 150
    max_charge_kw: 60
    max_discharge_kw: 60
    backup_soc: 0.5
    soc_initial: 0.6
  roof: {kind: pv, rated_kw: 70}
  turbine: {kind: wind, rated_kw: 15}
  diesel: {kind: generator, rated_kw: 15, ramp_kw_per_min: 30, cost_per_kwh: 0.45, quadratic_cost: 0.002}
  cooling: {kind: curtailable_load, rated_kw: 15, priority: 2}
  laundry: {kind: curtailable_load, rated_kw: 20, steps: 2, priority: 1, min_run: 5min}
  main: {kind: meter}
