version: 1
name: barn
timezone: Europe/Berlin
horizon: {step: 30min, length: 24h}
tariff: {import_price: 0.25, export_price: 0.08}
coordinator:
  broker: {protocol: mqtt, host: 127.0.0.1, topic: microgrids/hamlet}
  default_import_kw: 15
  default_export_kw: 25
  report_every: 30s
devices:
  battery: {kind: battery, capacity_kwh: 120, max_charge_kw: 40, max_discharge_kw: 40, max_kva: 45}
  roof: {kind: pv, rated_kw: 130}
  main: {kind: meter}
