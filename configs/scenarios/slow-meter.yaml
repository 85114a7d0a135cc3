# The meter is 3 s late and noisy, and the load ends right beside the sun. Nothing may oscillate or flicker.
name: slow meter
site: ../sites/home.yaml
start: 2025-06-18T19:00
duration: 4min
devices:
  battery: {soc: 0.6, ramp_kw_per_s: 2.5, delay: 1s, noise_kw: 0.005}
  main: {delay: 3s, noise_kw: 0.02}
events:
  - {load_kw: 1.5, pv_kw: 1}
  - {at: 30s, for: 60s, load_kw: 4.5}
  - {at: 2min, load_kw: 1}
checks:
  - {check: no_violation}
  - {check: power, device: battery, min_kw: -3.7, max_kw: -3.3, from: 36s, to: 90s}
  - {check: power, device: main, min_kw: -0.1, max_kw: 0.1, from: 97s, to: 2min}
  - {check: reversals, device: battery, max: 0, from: 10s, to: 2min}
  - {check: reversals, device: battery, max: 6, from: 2min}
