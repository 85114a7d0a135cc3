// A PLC with one battery by our convention and one in its own words. It prints each write as a line of JSON.
const { OPCUAServer, OPCUACertificateManager, DataType, StatusCodes, Variant, VariantArrayType } = require("node-opcua");

const [port, folder] = process.argv.slice(2);
const say = (message) => console.log(JSON.stringify(message));
const manager = (name) =>
  new OPCUACertificateManager({ rootFolder: `${folder}/${name}`, automaticallyAcceptUnknownCertificate: true });

async function main() {
  const server = new OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    allowAnonymous: false,
    serverCertificateManager: manager("server"),
    userCertificateManager: manager("users"),
    userManager: { isValidUser: (name, password) => name === "ems" && password === "sesame" },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:plc");

  function addObject(name, parent, variables) {
    const place = parent ? { componentOf: parent } : { organizedBy: space.rootFolder.objects };
    const object = namespace.addObject({ ...place, browseName: name, nodeId: `s=${name}` });
    for (const [browseName, [type, first]] of Object.entries(variables)) {
      const arrayType = Array.isArray(first) ? VariantArrayType.Array : VariantArrayType.Scalar;
      let held = new Variant({ dataType: DataType[type], arrayType, value: first });
      const set = (variant) => {
        held = variant;
        say({ [browseName]: Array.isArray(first) ? Array.from(variant.value) : variant.value });
        return StatusCodes.Good;
      };
      namespace.addVariable({
        componentOf: object,
        browseName,
        nodeId: `s=${name}.${browseName}`,
        dataType: type,
        valueRank: Array.isArray(first) ? 1 : -1,
        minimumSamplingInterval: 100,
        value: { get: () => held, set },
      });
    }
    return object;
  }

  addObject("Battery", null, {
    Version: ["UInt16", 1],
    PowerKw: ["Float", -2.5],
    Soc: ["Double", 0.4],
    ClockS: ["Double", 100],
    HasTimer: ["Boolean", true],
    Command: ["Double", [0, 0, 0, 0]],
  });
  const storage = addObject("Storage", null, { Remote: ["Boolean", true] });
  addObject("Status", storage, { ActivePower: ["Int32", 2500], Charge: ["UInt16", 40] });
  addObject("Control", storage, { Timeout: ["UInt16", 0], Setpoint: ["Int32", 0], Enable: ["Boolean", false] });
  await server.start();
  say({ certificate: server.certificateFile });
}

process.stdin.on("end", () => process.exit()).resume();
main();
