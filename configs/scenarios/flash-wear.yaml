# The battery stores its setpoint in flash and allows 480 writes a day. The import limit still holds.
name: flash wear
site: ../sites/home.yaml
start: 2025-06-18T19:00
duration: 1h
cycle: 2s
devices:
  battery: {protocol: sunspec, soc: 0.9, has_timer: false, writes_per_day: 480}
  roof: {protocol: sunspec}
  main: {protocol: sunspec, noise_kw: 0.05}
events:
  - {pv_kw: 0}
  - {at: 50min, for: 1min, load_kw: 13}
checks:
  - {check: no_violation}
  - {check: writes, device: battery, max: 40, to: 50min}
  - {check: power, device: main, max_kw: 9.1, from: 50min 4s, to: 51min}
