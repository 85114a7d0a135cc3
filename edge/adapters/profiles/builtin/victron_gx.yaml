# One inverter-charger in ESS mode 3. The link's unit is its VE.Bus unit, which is 227 on a Cerbo GX.
# The setpoint is for the AC input and the power is read on the DC side, so they agree only with nothing on
# the AC output and no DC-coupled PV. With no controller it passes the grid through, and the battery idles.
version: 1
manufacturer: Victron
model: GX
protocol: modbus
source: victronenergy/dbus_modbustcp, attributes.csv and unitid2di.csv. The 60 s rule is as third parties quote it.
tried: Against our emulator. No real device.
meter:
  link: {unit: 100}
  read:
    kw:
      - {address: 820, type: int16, scale: 0.001}
      - {address: 821, type: int16, scale: 0.001}
      - {address: 822, type: int16, scale: 0.001}
  samples:
    - raw: {820: [500, 0xFC18, 200]}
      reads: {kw: -0.3}
battery:
  link: {unit: 227}
  read:
    kw: {unit: 100, address: 842, type: int16, scale: 0.001}
    soc: {unit: 100, address: 843, type: uint16, scale: 0.01}
  requires:
    - {unit: 100, address: 2902, type: uint16, value: 3, remedy: Set the ESS mode to External control}
  hold:
    - {address: 37, type: int16, from: kw, scale: 0.001}
  release:
    - {address: 37, type: int16, value: 0}
  watchdog: {after: 60s, then: zero}
  samples:
    - raw: {842: [0xF830, 64]}
      reads: {kw: -2, soc: 0.64}
