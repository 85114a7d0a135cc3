# A heat pump and a water heater on BACnet. A clean stop releases them. A crash cannot: BACnet has no timer.
name: BACnet
site: ../sites/family.yaml
start: 2025-06-18T12:00
duration: 6min
devices:
  heat_pump: {protocol: bacnet, timeout: 250ms}
  water: {protocol: bacnet, timeout: 250ms}
  main: {protocol: bacnet}
  battery: {protocol: modbus}
  roof: {protocol: modbus}
  car: {protocol: modbus}
events:
  - {device: heat_pump, policy: manual, manual_kw: 2.5}
  - {at: 20s, for: 10s, device: heat_pump, fault: restart}
  - {at: 1min, for: 30s, fault: controller_stop}
  - {at: 2min, for: 3min, fault: controller_crash}
checks:
  - {check: no_violation}
  - {check: power, device: heat_pump, min_kw: 2.49, max_kw: 2.51, from: 45s, to: 1min, name: it is commanded again after its restart}
  - {check: safe_state, from: 62s, to: 90s, name: a stop gives the priority up}
  - {check: power, device: heat_pump, min_kw: 2.49, from: 2min, to: 5min, name: after a crash the command stays}
  - {check: mode, mode: mpc, from: 305s}
