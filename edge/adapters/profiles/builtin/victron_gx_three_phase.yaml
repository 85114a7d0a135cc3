# As victron_gx, for an inverter-charger on each phase. Each takes a third of the order.
version: 1
manufacturer: Victron
model: GX, three-phase
protocol: modbus
source: victronenergy/dbus_modbustcp, attributes.csv and unitid2di.csv. The 60 s rule is as third parties quote it.
tried: Against our emulator. No real device.
battery:
  link: {unit: 227}
  read:
    kw: {unit: 100, address: 842, type: int16, scale: 0.001}
    soc: {unit: 100, address: 843, type: uint16, scale: 0.01}
  requires:
    - {unit: 100, address: 2902, type: uint16, value: 3, remedy: Set the ESS mode to External control}
  hold:
    - {address: 37, type: int16, from: kw, scale: 0.003}
    - {address: 40, type: int16, from: kw, scale: 0.003}
    - {address: 41, type: int16, from: kw, scale: 0.003}
  release:
    - {address: 37, type: int16, value: 0}
    - {address: 40, type: int16, value: 0}
    - {address: 41, type: int16, value: 0}
  watchdog: {after: 60s, then: zero}
  samples:
    - raw: {842: [9000, 100]}
      reads: {kw: 9, soc: 1}
