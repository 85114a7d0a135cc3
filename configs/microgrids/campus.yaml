# The devices and costs of Shi's "Energy Management in Microgrids", chapter 3, on the IEEE 13-node feeder.
# The lines are that feeder's in positive sequence, with no transformer, regulator or capacitor, and the
# loads' peaks are its spot loads. The sources' sizes and places, and the daily shapes, are made up.
version: 1
name: campus
timezone: America/Los_Angeles
network:
  base_kv: 4.16
  lines:
    - {from_bus: 650, to_bus: 632, r_ohm: 0.0704, x_ohm: 0.2260}
    - {from_bus: 632, to_bus: 633, r_ohm: 0.0561, x_ohm: 0.0720}
    - {from_bus: 632, to_bus: 645, r_ohm: 0.1061, x_ohm: 0.0846}
    - {from_bus: 645, to_bus: 646, r_ohm: 0.0636, x_ohm: 0.0507}
    - {from_bus: 632, to_bus: 671, r_ohm: 0.0704, x_ohm: 0.2260}
    - {from_bus: 671, to_bus: 680, r_ohm: 0.0352, x_ohm: 0.1130}
    - {from_bus: 671, to_bus: 675, r_ohm: 0.0462, x_ohm: 0.0393}
    - {from_bus: 671, to_bus: 684, r_ohm: 0.0636, x_ohm: 0.0507}
    - {from_bus: 684, to_bus: 611, r_ohm: 0.0755, x_ohm: 0.0766}
    - {from_bus: 684, to_bus: 652, r_ohm: 0.2034, x_ohm: 0.0776}
voltage: {min_pu: 0.95, max_pu: 1.05, margin_pu: 0.0005}
grid:
  import_price: [0.036, 0.034, 0.033, 0.033, 0.035, 0.040, 0.048, 0.052, 0.048, 0.044, 0.043, 0.044,
                 0.047, 0.052, 0.060, 0.072, 0.090, 0.105, 0.098, 0.074, 0.058, 0.050, 0.044, 0.039]
horizon: {step: 1h, length: 24h}
loss_cost: 0.001
broker: {protocol: mqtt, host: 127.0.0.1, topic: microgrids/campus}
devices:
  diesel1: {kind: generator, bus: 632, rated_kw: 1500, max_kva: 1875, ramp_kw_per_min: 7.5,
            cost_per_kwh: 0.07, quadratic_cost: 1.0e-5}
  diesel2: {kind: generator, bus: 633, rated_kw: 1500, max_kva: 1875, ramp_kw_per_min: 7.5,
            cost_per_kwh: 0.07, quadratic_cost: 1.0e-5}
  battery:
    kind: battery
    bus: 680
    capacity_kwh: 3000
    max_charge_kw: 500
    max_discharge_kw: 500
    max_kva: 600
    charge_efficiency: 1
    discharge_efficiency: 1
    self_discharge_per_day: 0.708  # the paper's 5% an hour
    soc_min: 0.0333
    soc_max: 1
    soc_initial: 0.5
    soc_final: 0.3333
    stress: {power_cost: 2.5e-7, swing_cost: 3.75e-7, depth_cost: 5.0e-7}
  solar1:
    kind: renewable
    bus: 675
    rated_kw: 600
    available_kw:
      scale: 600
      by_hour: &sun [0, 0, 0, 0, 0, 0, 0.04, 0.18, 0.38, 0.58, 0.74, 0.84,
                     0.86, 0.82, 0.70, 0.52, 0.32, 0.13, 0.02, 0, 0, 0, 0, 0]
  solar2: {kind: renewable, bus: 646, rated_kw: 400, available_kw: {scale: 400, by_hour: *sun}}
  wind:
    kind: renewable
    bus: 680
    rated_kw: 500
    available_kw: [310, 330, 340, 320, 290, 260, 210, 170, 130, 110, 100, 110,
                   120, 140, 160, 180, 200, 210, 230, 250, 270, 290, 300, 310]
  pumps: {kind: deferrable_load, bus: 645, rated_kw: 170, power_factor: 0.81, earliest: "12:00",
          deadline: "22:00", energy_kwh: 1020, min_kwh: 680, value_per_kwh: 0.1}
  load632:
    kind: load
    bus: 632
    rated_kw: 200
    power_factor: 0.87
    min_share: 0.7
    quadratic_cost: 0.001
    demand_kw:
      scale: 200
      by_hour: &work [0.45, 0.43, 0.42, 0.42, 0.44, 0.50, 0.62, 0.76, 0.88, 0.95, 0.98, 1.00,
                      0.97, 0.99, 1.00, 0.98, 0.94, 0.86, 0.76, 0.68, 0.61, 0.55, 0.50, 0.47]
  load633: {kind: load, bus: 633, rated_kw: 400, power_factor: 0.81, min_share: 0.6, quadratic_cost: 0.001,
            demand_kw: {scale: 400, by_hour: *work}}
  load671: {kind: load, bus: 671, rated_kw: 1325, power_factor: 0.85, min_share: 0.7, quadratic_cost: 0.001,
            demand_kw: {scale: 1325, by_hour: *work}}
  load646:
    kind: load
    bus: 646
    rated_kw: 230
    power_factor: 0.87
    min_share: 0.5
    quadratic_cost: 0.001
    demand_kw:
      scale: 230
      by_hour: &homes [0.48, 0.43, 0.40, 0.39, 0.40, 0.46, 0.58, 0.68, 0.66, 0.62, 0.62, 0.65,
                       0.68, 0.70, 0.73, 0.78, 0.86, 0.95, 1.00, 1.00, 0.95, 0.85, 0.70, 0.56]
  load675: {kind: load, bus: 675, rated_kw: 843, power_factor: 0.88, min_share: 0.6, quadratic_cost: 0.001,
            demand_kw: {scale: 843, by_hour: *homes}}
  load611: {kind: load, bus: 611, rated_kw: 170, power_factor: 0.9, min_share: 0.65, quadratic_cost: 0.001,
            demand_kw: {scale: 170, by_hour: *homes}}
  load652: {kind: load, bus: 652, rated_kw: 128, power_factor: 0.83, min_share: 0.55, quadratic_cost: 0.001,
            demand_kw: {scale: 128, by_hour: *homes}}
