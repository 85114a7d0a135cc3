# A made-up low-voltage spur for `edgewatt online`. Each of its gateways has a site file beside this one.
version: 1
name: hamlet
timezone: Europe/Berlin
network:
  base_kv: 0.4
  lines:
    - {from_bus: transformer, to_bus: mill, r_ohm: 0.10, x_ohm: 0.06}
    - {from_bus: mill, to_bus: barn, r_ohm: 0.08, x_ohm: 0.04}
voltage: {min_pu: 0.95, max_pu: 1.05, margin_pu: 0.004}
grid:
  import_price: [0.16, 0.15, 0.14, 0.14, 0.15, 0.18, 0.26, 0.32, 0.30, 0.24, 0.20, 0.18,
                 0.16, 0.16, 0.18, 0.22, 0.28, 0.38, 0.46, 0.42, 0.32, 0.26, 0.22, 0.18]
broker: {protocol: mqtt, host: 127.0.0.1, topic: microgrids/hamlet}
online:
  step: 5min
  shedding_bound: 0.3
  gateways:
    barn: {devices: [battery, roof], default_import_kw: 15, default_export_kw: 25}
    mill: {devices: [cooling, genset], default_import_kw: 35, default_export_kw: 20}
devices:
  battery: {kind: battery, bus: barn, capacity_kwh: 120, max_charge_kw: 40, max_discharge_kw: 40, max_kva: 45}
  roof:
    kind: renewable
    bus: barn
    rated_kw: 130
    available_kw: [0, 0, 0, 0, 0, 2, 12, 32, 58, 82, 100, 112, 116, 112, 100, 82, 58, 32, 12, 2, 0, 0, 0, 0]
  cooling: {kind: load, bus: mill, rated_kw: 30, demand_kw: 24, min_share: 0.5, value_per_kwh: 0.1,
            quadratic_cost: 0.002}
  genset: {kind: generator, bus: mill, rated_kw: 20, ramp_kw_per_min: 2, cost_per_kwh: 0.35}
