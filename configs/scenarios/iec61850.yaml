# Storage, PV, wind, a generator and the meter on IEC 61850. After a crash, their own timers end every setpoint.
name: IEC 61850
site: ../sites/island.yaml
start: 2025-06-18T12:00
duration: 5min
devices:
  battery: {protocol: iec61850, timeout: 250ms}
  roof: {protocol: iec61850, timeout: 250ms}
  turbine: {protocol: iec61850}
  diesel: {protocol: iec61850}
  main: {protocol: iec61850, noise_kw: 0.05}
  cooling: {protocol: modbus}
  laundry: {protocol: modbus}
events:
  - {for: 100s, load_kw: 150, pv_kw: 0}
  - {at: 60s, for: 3s, device: battery, fault: garble}
  - {at: 100s, load_kw: 0, pv_kw: 70}
  - {at: 130s, for: 5s, device: roof, fault: offline}
  - {at: 3min, for: 90s, fault: controller_crash}
checks:
  - {check: no_violation}
  - {check: power, device: battery, max_kw: -40, from: 5s, to: 60s, name: the battery holds the import limit}
  - {check: power, device: main, max_kw: 80.8, from: 40s, to: 60s}
  - {check: safe_state, from: 4min, to: 270s, name: every lease has ended}
  - {check: mode, mode: mpc, from: 280s}
