# A made-up low-voltage street of four households, with a demand-response event each evening.
version: 1
name: street
timezone: Europe/Madrid
network:
  base_kv: 0.4
  lines:
    - {from_bus: station, to_bus: a, r_ohm: 0.08, x_ohm: 0.03}
    - {from_bus: a, to_bus: b, r_ohm: 0.10, x_ohm: 0.03}
    - {from_bus: b, to_bus: c, r_ohm: 0.12, x_ohm: 0.03}
    - {from_bus: c, to_bus: d, r_ohm: 0.14, x_ohm: 0.03}
voltage: {min_pu: 0.92}
grid: {import_price: 0.2}
events:
  - {from: "19:00", to: "22:00", limit_kva: 18, min_pu: 0.97}
broker: {protocol: mqtt, host: 127.0.0.1, topic: microgrids/street}
devices:
  number1:
    kind: household
    bus: a
    appliances: &appliances
      cooling:
        kind: air_conditioner
        rated_kw: 3
        ambient_c: [25, 24, 24, 23, 23, 23, 23, 24, 26, 28, 30, 31, 33, 34, 35, 35, 35, 34, 33, 32, 30, 29, 27, 26]
        c_per_kwh: -1.5
        time_constant: 4h
        min_c: 22
        comfort_c: 24
        max_c: 27
        discomfort_cost: 0.05
      car: {kind: ev, rated_kw: 3.7, earliest: "18:00", deadline: "07:00", energy_kwh: 20, min_kwh: 15,
            value_per_kwh: 0.6, delay_cost: 0.005}
      washer: {kind: washer, rated_kw: 0.7, earliest: "19:00", deadline: "22:00", energy_kwh: 1, move_cost: 0.1}
      dryer: {kind: dryer, rated_kw: 2.5, earliest: "21:00", deadline: "01:00", energy_kwh: 3, move_cost: 0.05,
              delay_cost: 0.02}
      lights:
        kind: lighting
        rated_kw: 0.4
        demand_kw: [0.1, 0, 0, 0, 0, 0, 0.2, 0.2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.1, 0.3, 0.4, 0.4, 0.4, 0.2]
        min_share: 0.5
        value_per_kwh: 0.3
        quadratic_cost: 2
      sockets: {kind: plug, rated_kw: 0.5, demand_kw: 0.4, min_share: 0.5, value_per_kwh: 0.3, quadratic_cost: 2}
  number2: {kind: household, bus: b, appliances: *appliances}
  number3: {kind: household, bus: c, appliances: *appliances}
  number4: {kind: household, bus: d, appliances: *appliances}
