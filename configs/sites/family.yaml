# A home with a car, a heat pump, a water heater and a 25 A main fuse.
version: 1
name: family
timezone: Europe/Amsterdam
horizon: {step: 30min, length: 24h}
grid: {max_current_a: 25}
rules: {battery_to_car: false}
tariff:
  import_price: 0.31
  export_price: 0.05
  periods:
    - {from: "23:00", to: "07:00", import_price: 0.19}
devices:
  battery: {kind: battery, capacity_kwh: 10, max_charge_kw: 5, max_discharge_kw: 5}
  roof: {kind: pv, rated_kw: 8}
  car: {kind: charger, max_current_a: 16, switches_phases: true, energy_kwh: 20, departure: "07:30"}
  heat_pump:
    kind: thermostatic_load
    rated_kw: 3
    min_c: 19.5
    max_c: 22
    ambient_c: 12
    c_per_kwh: 0.25
    time_constant: 30h
    priority: 2
  water: {kind: deferrable_load, rated_kw: 2, steps: 1, phases: [L2], energy_kwh: 6, earliest: "20:00", deadline: "18:00", min_run: 15min}
  main: {kind: meter}
