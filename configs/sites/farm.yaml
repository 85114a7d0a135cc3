# Two batteries and two roofs on a weak connection, with the links that `edgewatt run` needs.
version: 1
name: farm
timezone: Europe/Copenhagen
currency: DKK
grid: {import_limit_kw: 35, export_limit_kw: 15}
rules: {export_from_battery: false}
tariff:
  import_price: 2.1
  export_price: 0.4
  periods:
    - {from: "00:00", to: "06:00", import_price: 1.3}
    - {from: "17:00", to: "21:00", import_price: 3.4}
devices:
  barn_battery:
    kind: battery
    capacity_kwh: 60
    max_charge_kw: 30
    max_discharge_kw: 30
    link: {protocol: sunspec, host: 127.0.0.1, port: 5020, unit: 1}
  house_battery:
    kind: battery
    capacity_kwh: 14
    max_charge_kw: 7
    max_discharge_kw: 10
    wear_cost_per_kwh: 0.2
    link: {protocol: mqtt, host: 127.0.0.1, topic: farm/house_battery}
  barn_roof:
    kind: pv
    rated_kw: 45
    link: {protocol: opcua, url: "opc.tcp://127.0.0.1:4840", node: "ns=2;s=BarnRoof"}
  house_roof:
    kind: pv
    rated_kw: 8
    curtailable: false
    link: {protocol: sunspec, host: 127.0.0.1, port: 5020, unit: 2}
  main:
    kind: meter
    link: {protocol: sunspec, host: 127.0.0.1, port: 5020, unit: 3}
