# The link's unit is the socket's number. It needs Alfen's load-balancing licence. Set its validity time to
# 60 s, and its safe current to no more than the site file's: they are settings of the charger.
version: 1
manufacturer: Alfen
model: Eve
protocol: modbus
source: ThaStealth/alfen_modbus. The states other than A, C2 and D2 are named as in IEC 61851.
tried: Against our emulator. No real device.
charger:
  read:
    kw: {address: 344, type: float32, scale: 0.001}
    plugged:
      address: 1201
      type: text
      length: 5
      values: {A: false, E: false, B1: true, B2: true, C1: true, C2: true, D1: true, D2: true}
    fallback_a: {address: 1212, type: float32}
  hold: &current
    - {address: 1215, type: uint16, from: phases, stored: true}
    - {address: 1210, type: float32, from: current_a}
  release: *current
  watchdog: {after: 60s, then: safe}
  samples:
    - raw: {344: [0x4581, 0x6000], 1201: [0x4332, 0, 0, 0, 0], 1212: [0x40C0, 0]}
      reads: {kw: 4.14, plugged: true, fallback_a: 6}
