# A long hold outlasts the lease only because it is renewed. After a crash, every setpoint expires.
name: controller crash
site: ../sites/workshop.yaml
start: 2025-06-18T12:00
duration: 6min
devices:
  battery: {soc: 0.3}
events:
  - {load_kw: 5, pv_kw: 80}
  - {at: 3min, for: 2min, fault: controller_crash}
checks:
  - {check: no_violation}
  - {check: power, device: battery, min_kw: 30, from: 10s, to: 3min, name: the hold outlasts its lease}
  - {check: safe_state, from: 4min, to: 5min}
  - {check: power, device: main, min_kw: -40, from: 4min, to: 5min}
  - {check: mode, mode: mpc, from: 305s}
