# Its watchdog counts milliseconds, so a lease is at most 65 s. It reports VA, which is taken for W.
version: 1
manufacturer: Heidelberg
model: Energy Control
protocol: modbus
source: steff393/wbec. The meaning of the states, and that 0 A stops a charge, are from general knowledge.
tried: Against our emulator, over a pseudo-terminal. No real device.
link: {baud: 19200, parity: even}
write_function: 6
charger:
  read:
    kw: {address: 14, table: input, type: uint16, scale: 0.001}
    plugged:
      address: 5
      table: input
      type: uint16
      values: {2: false, 3: false, 4: true, 5: true, 6: true, 7: true}
  hold:
    - &no_standby {address: 258, type: uint16, value: 4, stored: true}
    - &failsafe {address: 262, type: uint16, from: safe_current_a, scale: 0.1, stored: true}
    - {address: 257, type: uint16, from: lease_s, scale: 0.001, stored: true}
    - &limit {address: 261, type: uint16, from: current_a, scale: 0.1}
  release: [*no_standby, *failsafe, *limit]
  watchdog: {then: safe}
  samples:
    - raw: {5: [7], 14: [11040]}
      reads: {kw: 11.04, plugged: true}
