# The link's topic is its MQTT prefix. Enable MQTT control in its settings.
version: 1
manufacturer: Shelly
model: Pro 3EM
protocol: mqtt
source: Shelly's Gen2 API, and payloads quoted in public projects. The status request is from general knowledge.
tried: Against our emulator and mosquitto's clients. No real device.
meter:
  read:
    kw: {topic: status, path: "em:0.total_act_power", scale: 0.001}
    l1_a: {topic: status, path: "em:0.a_current"}
    l2_a: {topic: status, path: "em:0.b_current"}
    l3_a: {topic: status, path: "em:0.c_current"}
    l1_kw: {topic: status, path: "em:0.a_act_power", scale: 0.001}
    l2_kw: {topic: status, path: "em:0.b_act_power", scale: 0.001}
    l3_kw: {topic: status, path: "em:0.c_act_power", scale: 0.001}
    online: {topic: online}
  poll:
    - {topic: command, value: status_update}
  samples:
    - raw: {status: {"em:0": {a_current: 4.1, a_act_power: -900.5, total_act_power: -640.2}}, online: true}
      reads: {kw: -0.6402, l1_a: 4.1, l1_kw: -0.9005, online: true}
