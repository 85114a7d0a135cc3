# The link's topic is zigbee2mqtt/FRIENDLY_NAME. Its power is as fresh as the plug's own reporting.
# Missing: a timed switch-off depends on the plug's firmware, so no watchdog is claimed.
version: 1
manufacturer: Zigbee2MQTT
model: plug
protocol: mqtt
source: Zigbee2MQTT's device pages. The keys for power and availability are from general knowledge.
tried: Against our emulator and mosquitto's clients. No real device.
link: {max_age: 45s, timeout: 3s}
poll_every: 15s  # a Zigbee mesh is slow
load:
  read:
    kw: {path: power, scale: 0.001}
    on: {path: state, values: {ON: true, OFF: false}}
    online: {topic: availability, path: state, values: {online: true, offline: false}}
  poll:
    - {topic: get, path: state, value: ""}
  hold: &on [{topic: set, path: state, value: ON}]
  hold_zero: &off [{topic: set, path: state, value: OFF}]
  release: *on
  release_zero: *off
  samples:
    - raw: {.: {state: ON, power: 850, linkquality: 96}}
      reads: {kw: 0.85, on: true}
