# A dimmable lamp or group, at zigbee2mqtt/FRIENDLY_NAME. Its power is estimated as its rating times its
# brightness. A brightness above 0 switches it on, and its safe state is full brightness, so use it only
# for lighting that is always on. Missing: it has no watchdog.
version: 1
manufacturer: Zigbee2MQTT
model: lamp
protocol: mqtt
source: Zigbee2MQTT's device pages. That brightness runs from 0 to 254 is from general knowledge.
tried: Against our emulator and mosquitto's clients. No real device.
link: {max_age: 45s, timeout: 3s}
poll_every: 15s
load:
  read:
    on: {path: state, values: {ON: true, OFF: false}}
    percent: {path: brightness, type: uint16, scale: 0.3937007874}
    online: {topic: availability, path: state, values: {online: true, offline: false}}
  poll:
    - {topic: get, path: state, value: ""}
  hold: &brightness
    - {topic: set, path: brightness, type: uint16, from: percent, scale: 0.3937007874}
  release: *brightness
  samples:
    - raw: {.: {state: ON, brightness: 127}}
      reads: {on: true, percent: 50}
