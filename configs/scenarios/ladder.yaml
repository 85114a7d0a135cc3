# The solver fails, the prices go missing and the clock jumps. Each rung is climbed again unaided.
name: ladder
site: ../sites/workshop.yaml
start: 2025-06-18T17:59
duration: 40min
cycle: 5s
devices:
  battery: {soc: 0.7}
events:
  - {at: 30s, for: 3min, fault: solver_fails}
  - {at: 10min, for: 10min, fault: no_prices}
  - {at: 15min, for: 15min, clock_back: 3h}
checks:
  - {check: no_violation}
  - {check: mode, mode: last_plan, from: 1min, to: 210s}
  - {check: mode, mode: mpc, from: 4min, to: 10min}
  - {check: mode, mode: last_plan, from: 10min, to: 15min}
  - {check: mode, mode: self_consumption, from: 15min, to: 20min}
  - {check: mode, mode: mpc, from: 21min}
