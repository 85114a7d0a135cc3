# Late, garbled and refused replies, a pulled cable, a device and a broker that restart, and a late joiner.
name: bad wires
site: ../sites/farm.yaml
start: 2025-06-18T18:00
duration: 5min
devices:
  barn_battery: {protocol: sunspec, soc: 0.8, timeout: 250ms}
  house_battery: {protocol: mqtt, soc: 0.8, timeout: 250ms}
  barn_roof: {protocol: opcua, timeout: 250ms}
  house_roof: {protocol: sunspec, sleeps_at_night: true}
  main: {protocol: sunspec, noise_kw: 0.02, timeout: 250ms}
events:
  - {load_kw: 42, pv_kw: 0}
  - {for: 15s, device: house_battery, fault: offline}
  - {at: 40s, for: 3s, device: main, fault: delay, delay: 400ms}
  - {at: 70s, for: 4s, device: barn_battery, fault: garble}
  - {at: 100s, for: 10s, device: barn_roof, fault: exception}
  - {at: 130s, for: 12s, device: barn_battery, fault: restart}
  - {at: 180s, for: 12s, fault: broker_down}
  - {at: 220s, for: 12s, device: main, fault: offline}
checks:
  - {check: no_violation}
  - {check: power, device: main, max_kw: 35.35, from: 2s, to: 40s}
  - {check: power, device: main, max_kw: 35.35, from: 138s, to: 220s}
  - {check: power, device: main, max_kw: 35.35, from: 245s}
  - {check: mode, mode: mpc, from: 245s}
