version: 1
manufacturer: Eastron
model: SDM630
protocol: modbus
source: volkszaehler/mbmd, meters/rs485/sdm.go; nielsbasjes/modbus-devices, SDM630.yaml.
tried: Against a register dump of a real meter that was importing, and our emulator. No real device.
max_read: 80
meter:
  read:
    kw: {address: 52, table: input, type: float32, scale: 0.001}
    l1_a: {address: 6, table: input, type: float32}
    l2_a: {address: 8, table: input, type: float32}
    l3_a: {address: 10, table: input, type: float32}
    l1_kw: {address: 12, table: input, type: float32, scale: 0.001}
    l2_kw: {address: 14, table: input, type: float32, scale: 0.001}
    l3_kw: {address: 16, table: input, type: float32, scale: 0.001}
  recognise:  # volts and hertz
    - {address: 0, table: input, type: float32, range: [80, 380]}
    - {address: 70, table: input, type: float32, range: [44, 66]}
  samples:
    - raw: {6: [0x4110, 0x0000], 12: [0xC4FA, 0x0000], 52: [0x44BB, 0x8000]}
      reads: {kw: 1.5, l1_a: 9, l1_kw: -2}
