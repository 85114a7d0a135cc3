// A BACnet/IP node on loopback. As a device, it holds a rooftop unit and prints each write that it gets. As a client,
// each line of input is a method to call with its arguments, and it prints the answer.
const readline = require("readline");
const { default: Client, ApplicationTag: Tag, ConfirmedServiceChoice: Service } = require("@bacnet-js/client");

const [port, reads] = process.argv.slice(2);
const say = (message) => console.log(JSON.stringify(message));
// Even what it meant as a broadcast would reach only itself.
const node = new Client({ port: Number(port), interface: "127.0.0.1", broadcastAddress: `127.0.0.1:${port}`, apduTimeout: 20000 });

const [PRESENT, FLAGS, UNITS, PRIORITIES, DEFAULT, VENDOR, MODEL] = [85, 111, 117, 87, 104, 121, 70];
const one = (type, value) => [{ type, value }];
const flags = (bits) => one(Tag.BIT_STRING, { value: [bits], bitsUsed: 4 });
const analog = (value, units, bits = 0) => ({
  [PRESENT]: one(Tag.REAL, value),
  [UNITS]: one(Tag.ENUMERATED, units),
  [FLAGS]: flags(bits),
});
const slots = Array.from({ length: 16 }, () => ({ type: Tag.NULL, value: null }));
const objects = {
  "8:260001": { [VENDOR]: one(Tag.CHARACTER_STRING, "Kälte"), [MODEL]: one(Tag.CHARACTER_STRING, "RTU") },
  "0:1": analog(4200, 47, 1), // W, in alarm
  "0:2": analog(71.6, 64), // °F
  "0:3": analog(5, 48, 4), // kW, overridden
  "2:1": { ...analog(0, 98), [PRIORITIES]: slots, [DEFAULT]: one(Tag.REAL, 100) },
};
const find = ({ type, instance }, id) => objects[`${type}:${instance}`]?.[id];

node.on("readProperty", ({ header, invokeId, payload: { objectId, property } }) => {
  const value = find(objectId, property.id);
  if (value) node.readPropertyResponse(header.sender, invokeId, objectId, property, value);
  else node.errorResponse(header.sender, Service.READ_PROPERTY, invokeId, 1, 31);
});
node.on("readPropertyMultiple", ({ header, invokeId, payload }) => {
  // Some devices refuse the service with an error, where the standard has a reject.
  if (reads === "single") return node.errorResponse(header.sender, Service.READ_PROPERTY_MULTIPLE, invokeId, 5, 29);
  const absent = one(Tag.ERROR, { type: "BacnetError", errorClass: 1, errorCode: 31 });
  const answers = payload.properties.map(({ objectId, properties }) => ({
    objectId,
    values: properties.map((property) => ({ property, value: find(objectId, property.id) ?? absent })),
  }));
  node.readPropertyMultipleResponse(header.sender, invokeId, answers);
});
node.on("writeProperty", ({ header, invokeId, payload: { objectId, value } }) => {
  slots[value.priority - 1] = value.value[0];
  say({ object: objectId, property: value.property.id, priority: value.priority, value: value.value[0].value });
  node.simpleAckResponse(header.sender, Service.WRITE_PROPERTY, invokeId);
});
node.on("iAm", ({ payload }) => say({ device: payload.deviceId }));
node.on("listening", async () => {
  say({ listening: true });
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [method, ...given] = JSON.parse(line);
    try {
      const answer = await node[method](...given);
      if (method !== "whoIs") say({ answer: answer ?? null });
    } catch (error) {
      say({ refused: error.message });
    }
  }
  process.exit();
});
