# A plug or relay, or a device with an ENERGY sensor. The link's topic is its Topic, with the default
# FullTopic. A smart-meter reader names its values in its own script: copy this file and change the path.
# Missing: no watchdog is claimed, so the relay stays as it is if the controller dies.
version: 1
manufacturer: Tasmota
model: relay or meter
protocol: mqtt
source: Tasmota's pages on commands and on JSON status responses, and payloads quoted in public projects.
tried: Against our emulator and mosquitto's clients. No real device.
meter:
  read:
    kw: &power {prefix: stat, topic: STATUS10, path: StatusSNS.ENERGY.Power, scale: 0.001}
    online: &online {prefix: tele, topic: LWT, values: {Online: true, Offline: false}}
  poll:
    - &sensors {prefix: cmnd, topic: Status, value: 10}
  samples:
    - raw: {STATUS10: {StatusSNS: {ENERGY: {Power: 123, Voltage: 231}}}, LWT: Online}
      reads: {kw: 0.123, online: true}
load:
  link: {writes_per_day: 200}  # it saves each change of its relay to flash
  read:
    kw: *power
    on: {prefix: stat, topic: STATUS11, path: StatusSTS.POWER, values: {ON: true, OFF: false}}
    online: *online
  poll: [*sensors, {prefix: cmnd, topic: Status, value: 11}]
  hold: &on [{prefix: cmnd, topic: POWER, value: ON}]
  hold_zero: &off [{prefix: cmnd, topic: POWER, value: OFF}]
  release: *on
  release_zero: *off
  samples:
    - raw: {STATUS11: {StatusSTS: {POWER: OFF}}}
      reads: {kw: null, on: false}
