version: 1
manufacturer: Example
model: PLC battery
protocol: opcua
source: The peer beside this file.
tried: Against node-opcua and our emulator.
battery:
  read:
    kw: {node: Status/ActivePower, type: int32, scale: -0.001}
    soc: {node: Status/Charge, type: uint16, scale: 0.01}
  requires:
    - {node: Remote, value: true, remedy: Turn its key to Remote}
  hold:
    - {node: Control/Timeout, type: uint16, from: lease_s, stored: true}
    - {node: Control/Setpoint, type: int32, from: kw, scale: -0.001}
    - {node: Control/Enable, value: true}
  release:
    - {node: Control/Enable, value: false}
  watchdog: {then: safe}
  samples:
    - raw: {Status/ActivePower: 1500, Status/Charge: 80}
      reads: {kw: -1.5, soc: 0.8}
