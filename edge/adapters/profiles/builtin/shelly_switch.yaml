# The first relay of a Plus, Pro or later device, with or without a meter. The link's topic is its MQTT
# prefix. Enable MQTT control and RPC over MQTT in its settings. Its flip-back timer ends a lease.
version: 1
manufacturer: Shelly
model: Switch
protocol: mqtt
source: Shelly's Gen2 API, for Switch and MQTT. The status request is from general knowledge.
tried: Against our emulator and mosquitto's clients. No real device, so it is unproven that a renewal restarts its timer.
load:
  read:
    kw: {topic: "status/switch:0", path: apower, scale: 0.001}
    on: {topic: "status/switch:0", path: output}
    online: {topic: online}
  poll:
    - {topic: "command/switch:0", value: status_update}
  hold:
    - &id {topic: rpc, path: id, value: 1}
    - &sender {topic: rpc, path: src, value: edgewatt}
    - &method {topic: rpc, path: method, value: Switch.Set}
    - &relay {topic: rpc, path: params.id, value: 0}
    - &lease {topic: rpc, path: params.toggle_after, from: lease_s}
    - &on {topic: rpc, path: params.on, value: true}
  hold_zero: [*id, *sender, *method, *relay, *lease, &off {topic: rpc, path: params.on, value: false}]
  release: [*id, *sender, *method, *relay, *on]
  release_zero: [*id, *sender, *method, *relay, *off]
  watchdog: {then: opposite}
  samples:
    - raw: {"status/switch:0": {id: 0, output: true, apower: 1980.4}}
      reads: {kw: 1.9804, on: true}
