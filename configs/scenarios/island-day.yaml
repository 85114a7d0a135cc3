# The grid is lost for a whole day. The critical load is served throughout, and the site rejoins.
name: island day
site: ../sites/island.yaml
start: 2025-06-18T15:00
duration: 26h
cycle: 1min
devices:
  main: {protocol: modbus}
  turbine: {protocol: sunspec}
  roof: {protocol: sunspec}
  laundry: {protocol: sunspec}
events:
  - {at: 1h, for: 24h, islanded: true}
checks:
  - {check: no_violation}
  - {check: power, device: main, min_kw: -0.1, max_kw: 0.1, from: 1h, to: 25h, name: nothing goes unserved}
  - {check: soc, device: battery, min: 0.09}
  - {check: mode, mode: mpc}
  - {check: power, device: diesel, min_kw: -0.1, from: 25h 2min, name: the generator stops when the grid is back}
