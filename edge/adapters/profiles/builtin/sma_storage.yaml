# Sunny Boy Storage and the hybrid inverters. Each mode writes all six registers. Switch off forecast-based
# charging in a Sunny Home Manager, which writes them too. PV is on SunSpec, at unit 126.
# Missing: the sources give no time after which an order lapses, so no watchdog is claimed.
version: 1
manufacturer: SMA
model: Sunny Boy Storage or hybrid
protocol: modbus
source: >-
  evcc, templates/definition/meter/sma-hybrid.yaml and sma-sbs-modbus.yaml. Mode 2290 is from the notes of a
  hobbyist's controller, and the no-value markers from general knowledge.
tried: Against our emulator. No real device. Discharging rests on the weakest source.
link: {unit: 3}
max_gap: 0
meter:
  read:
    kw:
      - {address: 30865, table: input, type: uint32, scale: 0.001, no_value: &absent [0x80000000, 0xFFFFFFFF]}
      - {address: 30867, table: input, type: uint32, scale: -0.001, no_value: *absent}
  samples:
    - raw: {30865: [0, 0, 1, 0]}
      reads: {kw: -65.536}
    - raw: {30865: [0x8000, 0, 0, 0]}
      reads: {kw: null}
battery:
  read:
    kw:
      - {address: 31393, table: input, type: uint32, scale: 0.001, no_value: *absent}
      - {address: 31395, table: input, type: uint32, scale: -0.001, no_value: *absent}
    soc: {address: 30845, type: uint32, scale: 0.01, no_value: *absent}
  hold:
    - {address: 40236, type: uint32, value: 2289}
    - {address: 40793, type: uint32, from: kw, scale: 0.001}
    - {address: 40795, type: uint32, from: kw, scale: 0.001}
    - &no_least_discharge {address: 40797, type: uint32, value: 0}
    - &no_discharge {address: 40799, type: uint32, value: 0}
    - &grid_setpoint {address: 40801, type: int32, value: 0}
  hold_negative:
    - {address: 40236, type: uint32, value: 2290}
    - &no_least_charge {address: 40793, type: uint32, value: 0}
    - &no_charge {address: 40795, type: uint32, value: 0}
    - {address: 40797, type: uint32, from: kw, scale: -0.001}
    - {address: 40799, type: uint32, from: kw, scale: -0.001}
    - *grid_setpoint
  hold_zero:
    - &default_mode {address: 40236, type: uint32, value: 2424}
    - *no_least_charge
    - *no_charge
    - *no_least_discharge
    - *no_discharge
    - *grid_setpoint
  release:
    - *default_mode
    - *no_least_charge
    - {address: 40795, type: uint32, from: max_charge_kw, scale: 0.001}
    - *no_least_discharge
    - {address: 40799, type: uint32, from: max_discharge_kw, scale: 0.001}
    - *grid_setpoint
  samples:
    - raw: {30845: [0, 57], 31393: [0, 0, 0, 2400]}
      reads: {kw: -2.4, soc: 0.57}
