# Its meter counts export as positive. For an inverter with a battery, and to cap PV, see solaredge_hybrid.
version: 1
manufacturer: SolarEdge
model: inverter and meter
protocol: sunspec
source: evcc, templates/definition/meter/solaredge-hybrid.yaml.
tried: Against made-up registers on a pymodbus server. No real device.
link: {port: 1502}
meter:
  link: {invert_power: true}
  samples:
    - raw: {203: {W: 15200, W_SF: -1}}
      reads: {kw: -1.52}
pv:
  samples:
    - raw: {103: {W: 31000, W_SF: -2, St: 4}}
      reads: {kw: -0.31}
