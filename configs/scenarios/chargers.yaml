# A car comes while one phase is loaded. It falls back to one phase, pauses, and is safe when the meter is lost.
name: chargers
site: ../sites/family.yaml
start: 2025-06-18T23:30
duration: 4min
devices:
  battery: {protocol: sunspec, soc: 0.1}
  car: {protocol: mqtt}
  heat_pump: {protocol: opcua}
  main: {protocol: modbus, timeout: 300ms}
events:
  - {load_kw: 0.5, pv_kw: 0}
  - {at: 10s, for: 3h, device: car, car: {energy_kwh: 40}}
  - {at: 1min, for: 1min, load_kw: 5, load_shares: [0, 0, 1]}
  - {at: 3min, for: 20s, device: main, fault: offline}
checks:
  - {check: no_violation}
  - {check: power, device: car, min_kw: 10, from: 12s, to: 1min}
  - {check: power, device: car, min_kw: 1.38, max_kw: 3.7, from: 63s, to: 2min, name: one phase while L3 is loaded}
  - {check: safe_state, from: 190s, to: 200s}
