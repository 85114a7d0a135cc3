# The load jumps past the import limit, twice. The battery must answer within three cycles.
name: load step
site: ../sites/workshop.yaml
start: 2025-06-18T03:00
duration: 90s
devices:
  battery: {soc: 0.5, noise_kw: 0.05, resolution_kw: 0.1}
  main: {noise_kw: 0.05}
events:
  - {at: 20s, for: 40s, load_kw: 85}
  - {at: 24s, for: 36s, load_kw: 105}
checks:
  - {check: no_violation}
  - {check: power, device: main, max_kw: 60.6, from: 22s, to: 24s}
  - {check: power, device: main, max_kw: 60.6, from: 26s}
