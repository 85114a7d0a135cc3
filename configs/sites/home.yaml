# A home with a hybrid inverter and a night tariff. It may not export.
version: 1
name: home
timezone: Europe/London
currency: GBP
horizon: {step: 30min, length: 24h}
grid: {import_limit_kw: 9, export_limit_kw: 0}
tariff:
  import_price: 0.29
  periods:
    - {from: "00:30", to: "05:30", import_price: 0.09}
devices:
  battery: {kind: battery, capacity_kwh: 10, max_charge_kw: 5, max_discharge_kw: 5, soc_min: 0.05, soc_max: 0.95}
  roof: {kind: pv, rated_kw: 6}
  main: {kind: meter}
inverters:
  hybrid: {devices: [battery, roof], max_kw: 5}
