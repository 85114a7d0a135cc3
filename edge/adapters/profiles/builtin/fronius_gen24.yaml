# Its registers move with its settings, so they are found through SunSpec. Allow inverter control over
# Modbus in its settings, and list the battery and the PV together under `inverters`.
version: 1
manufacturer: Fronius
model: GEN24
protocol: sunspec
source: callifo/fronius_modbus; evcc, templates/definition/meter/fronius-gen24.yaml.
tried: Against made-up registers on a pymodbus server. No real device.
meter:
  link: {unit: 200}
  samples:
    - raw: {203: {W: -1520, W_SF: 0}}
      reads: {kw: -1.52}
battery:
  link: {control_model: 124}
  samples:
    - raw: {103: {W: 2500, W_SF: 0, St: 4}, 124: {ChaState: 6150, ChaState_SF: -2}}
      reads: {kw: -2.5, soc: 0.615}
pv:
  link: {control_model: 123}
  samples:
    - raw: {113: {W: 4200.0, St: 4}}
      reads: {kw: -4.2}
