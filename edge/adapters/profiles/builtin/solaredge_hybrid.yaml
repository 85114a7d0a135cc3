# Its own registers put the low word first. Allow AC charging in its settings. When an order lapses it goes
# to self-consumption within that order's limits, until it is released. Its power limit has no timer, and
# caps the whole inverter. The grid meter is on the profile solaredge.
version: 1
manufacturer: SolarEdge
model: hybrid inverter
protocol: modbus
source: >-
  WillCodeForCats/solaredge-modbus-multi; evcc, templates/definition/meter/solaredge-hybrid.yaml.
  The AC power's address assumes a SunSpec common model of 65 registers.
tried: Against our emulator. No real device.
link: {port: 1502, writes_per_day: 500}  # the first source warns of flash wear, and gives no figure
write_function: 6
battery:
  read:
    kw: {address: 62836, type: float32, word_order: low_first, scale: 0.001}
    soc: {address: 62852, type: float32, word_order: low_first, scale: 0.01}
  requires:
    - {address: 57348, type: uint16, value: 4, remedy: Set its storage control mode to Remote control}
  hold:
    - &then_self_consumption {address: 57354, type: uint16, value: 7, stored: true}
    - &lease {address: 57355, type: uint32, word_order: low_first, from: lease_s, stored: true}
    - {<<: &charge {address: 57358, type: float32, word_order: low_first, stored: true}, from: kw, scale: 0.001}
    - {<<: &discharge {address: 57360, type: float32, word_order: low_first, stored: true}, value: 0}
    - {address: 57357, type: uint16, value: 3}
  hold_negative:
    - *then_self_consumption
    - *lease
    - {<<: *discharge, from: kw, scale: -0.001}
    - {<<: *charge, value: 0}
    - {address: 57357, type: uint16, value: 4}
  release:
    - {address: 57357, type: uint16, value: 7}
    - {<<: *charge, from: max_charge_kw, scale: 0.001}
    - {<<: *discharge, from: max_discharge_kw, scale: 0.001}
  watchdog: {then: safe}
  samples:
    - raw: {62836: [0x8000, 0xC4BB], 62852: [0x0000, 0x4248]}
      reads: {kw: -1.5, soc: 0.5}
pv:
  read:
    kw:  # what the inverter feeds the site, and what goes into the battery
      - {address: 40083, type: int16, scale_at: 40084, scale: -0.001, no_value: [0x8000]}
      - {address: 62836, type: float32, word_order: low_first, scale: -0.001}
  hold: &limit
    - {address: 61441, type: uint16, from: percent, stored: true}
  release: *limit
  samples:
    - raw: {40083: [25000, 0xFFFF], 62836: [0x8000, 0x44BB]}
      reads: {kw: -4}
