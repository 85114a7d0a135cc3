# A register map for a PLC or a bridge of your own, and for the bench. Power is in kW, positive when the
# device takes from the site. NaN is "no value". One request writes a whole order; its last register, the
# mode, is 1 to hold the power for the lease and 0 for the safe state.
version: 1
manufacturer: edgewatt
model: generic
protocol: modbus
source: Our own map.
tried: Against our emulator, mbpoll and a pymodbus server. No real device.
merge_writes: true
meter:
  read:
    kw: &kw {address: 0, table: input, type: float32}
    kvar: &kvar {address: 2, table: input, type: float32}
    l1_a: {address: 10, table: input, type: float32}
    l2_a: {address: 12, table: input, type: float32}
    l3_a: {address: 14, table: input, type: float32}
    import_limit_kw: {address: 16, table: input, type: float32}
    islanded: {address: 18, table: input, type: bool}
  samples: &samples
    - raw: {0: [0xC0A8, 0x0000]}
      reads: {kw: -5.25}
battery:
  read:
    <<: &common
      kw: *kw
      resolution_kw: {address: 4, table: input, type: float32}
      has_timer: {address: 6, table: input, type: bool}
    kvar: *kvar
    soc: &soc {address: 10, table: input, type: float32}
    max_charge_kw: {address: 12, table: input, type: float32}
    max_discharge_kw: {address: 14, table: input, type: float32}
  <<: &orders
    hold:
      - {address: 100, type: float32, from: lease_s}
      - &safe {address: 102, type: float32, from: safe_kw, no_value: nan}
      - &power {address: 104, type: float32, from: kw}
      - &reactive {address: 106, type: float32, from: kvar, no_value: nan}
      - &phases {address: 108, type: uint16, from: phases, no_value: 0}
      - {address: 109, type: uint16, value: 1}
    release:
      - {address: 100, type: float32, value: 0}
      - *safe
      - *power
      - *reactive
      - *phases
      - {address: 109, type: uint16, value: 0}
    watchdog: {then: safe}
    samples: *samples
pv:
  read:
    <<: *common
    kvar: *kvar
    available_kw: &available {address: 10, table: input, type: float32}
    asleep: {address: 12, table: input, type: bool}
  <<: *orders
generator:
  read: {<<: *common, kvar: *kvar}
  <<: *orders
charger:
  read:
    <<: *common
    soc: *soc
    wanted_kwh: {address: 12, table: input, type: float32}
    departure: {address: 14, table: input, type: float64}
    plugged: {address: 18, table: input, type: bool}
  <<: *orders
load:
  read:
    <<: *common
    available_kw: *available
    temperature_c: {address: 12, table: input, type: float32}
  <<: *orders
