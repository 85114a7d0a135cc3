version: 1
name: mill
timezone: Europe/Berlin
horizon: {step: 30min, length: 24h}
tariff: {import_price: 0.25, export_price: 0.08}
coordinator:
  broker: {protocol: mqtt, host: 127.0.0.1, topic: microgrids/hamlet}
  default_import_kw: 35
  default_export_kw: 20
  report_every: 30s
devices:
  cooling: {kind: curtailable_load, rated_kw: 30, min_share: 0.5}
  genset: {kind: generator, rated_kw: 20, ramp_kw_per_min: 2, cost_per_kwh: 0.35}
  main: {kind: meter}
