version: 1
name: school
timezone: Europe/Berlin
horizon: {step: 30min, length: 24h}
grid: {import_limit_kw: 30}
tariff:
  import_price: 0.32
  export_price: 0.08
  periods:
    - {from: "00:00", to: "05:00", import_price: 0.16}
coordinator:
  broker: {protocol: mqtt, host: 127.0.0.1, topic: feeders/village}
  default_import_kw: 24
  default_export_kw: 20
devices:
  battery: {kind: battery, capacity_kwh: 40, max_charge_kw: 20, max_discharge_kw: 20}
  roof: {kind: pv, rated_kw: 100}
  main: {kind: meter}
