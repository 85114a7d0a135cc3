# The import limit is lowered while running, and then the battery says that it can give less.
name: limit changed
site: ../sites/workshop.yaml
start: 2025-06-18T03:00
duration: 2min
devices:
  battery: {soc: 0.8}
events:
  - {load_kw: 55}
  - {at: 20s, import_limit_kw: 20}
  - {at: 60s, for: 30s, device: battery, max_discharge_kw: 10}
checks:
  - {check: no_violation}
  - {check: power, device: main, max_kw: 20.2, from: 22s, to: 60s}
  - {check: power, device: battery, min_kw: -10, max_kw: -9.8, from: 62s, to: 90s}
  - {check: power, device: main, max_kw: 20.2, from: 92s}
  - {check: mode, mode: mpc}
