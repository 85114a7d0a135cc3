# The meter falls silent in full sun, later freezes, and later reads W as kW.
name: meter lost
site: ../sites/workshop.yaml
start: 2025-06-18T12:00
duration: 4min
devices:
  battery: {protocol: mqtt, soc: 0.5}
  roof: {protocol: opcua}
  main: {protocol: sunspec, noise_kw: 0.05, timeout: 300ms}
events:
  - {load_kw: 2, pv_kw: 80}
  - {at: 20s, for: 20s, device: main, fault: drop}
  - {at: 90s, for: 30s, device: main, fault: frozen}
  - {at: 160s, for: 20s, device: main, fault: implausible}
checks:
  - {check: no_violation}
  - {check: safe_state, from: 30s, to: 40s}
  - {check: power, device: main, min_kw: -40, from: 30s, to: 40s}
  - {check: mode, mode: mpc, from: 55s, to: 90s}
  - {check: safe_state, from: 101s, to: 120s}
  - {check: safe_state, from: 161s, to: 180s}
  - {check: mode, mode: mpc, from: 195s}
