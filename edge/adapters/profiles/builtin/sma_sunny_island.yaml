# Missing: the source gives no time after which a setpoint lapses, so no watchdog is claimed.
version: 1
manufacturer: SMA
model: Sunny Island
protocol: modbus
source: evcc, templates/definition/meter/sma-si-modbus.yaml. The no-value markers are from general knowledge.
tried: Against our emulator. No real device.
link: {unit: 3}
max_gap: 0
battery:
  read:
    kw: {address: 30775, table: input, type: int32, scale: -0.001, no_value: [0x80000000]}
    soc: {address: 30845, type: uint32, scale: 0.01, no_value: [0xFFFFFFFF]}
  hold:
    - {address: 40149, type: int32, from: kw, scale: -0.001}
    - {address: 40151, type: uint32, value: 802}
  release:
    - {address: 40149, type: int32, value: 0}
    - {address: 40151, type: uint32, value: 803}
  samples:
    - raw: {30775: [0xFFFF, 0xF448], 30845: [0, 80]}
      reads: {kw: 3, soc: 0.8}
    - raw: {30775: [0x8000, 0], 30845: [0xFFFF, 0xFFFF]}
      reads: {kw: null, soc: null}
