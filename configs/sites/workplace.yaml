# Twenty chargers on two panels behind a 100 kW connection with a demand charge.
version: 1
name: workplace
timezone: Europe/Berlin
grid: {import_limit_kw: 100, export_limit_kw: 60, max_current_a: 160, demand_charge_per_kw: 8}
tariff:
  import_price: 0.22
  export_price: 0.07
  periods:
    - {from: "07:00", to: "11:00", import_price: 0.30, days: [mon, tue, wed, thu, fri]}
    - {from: "17:00", to: "20:00", import_price: 0.36, days: [mon, tue, wed, thu, fri]}
panels:
  north: {max_current_a: 80}
  south: {max_current_a: 80, other_current_a: 6}
devices:
  battery: {kind: battery, capacity_kwh: 100, max_charge_kw: 50, max_discharge_kw: 50}
  roof: {kind: pv, rated_kw: 90}
  main: {kind: meter}
  north01: &north {kind: charger, max_current_a: 16, panel: north}
  north02: *north
  north03: *north
  north04: *north
  north05: *north
  north06: *north
  north07: *north
  north08: *north
  north09: *north
  north10: *north
  south01: &south {kind: charger, max_current_a: 16, panel: south}
  south02: *south
  south03: *south
  south04: *south
  south05: *south
  south06: *south
  south07: *south
  south08: *south
  south09: *south
  south10: *south
