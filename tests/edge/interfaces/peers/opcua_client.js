// A SCADA system: it logs in over an encrypted channel, browses, reads, subscribes, writes and calls.
const { OPCUAClient, OPCUACertificateManager, AttributeIds, DataType, MessageSecurityMode, SecurityPolicy, TimestampsToReturn } =
  require("node-opcua");

const [url, folder, secret] = process.argv.slice(2);

async function main() {
  const client = OPCUAClient.create({
    securityMode: MessageSecurityMode.SignAndEncrypt,
    securityPolicy: SecurityPolicy.Basic256Sha256,
    connectionStrategy: { maxRetry: 1000, initialDelay: 100, maxDelay: 200 },
    defaultTransactionTimeout: 60000,
    clientCertificateManager: new OPCUACertificateManager({ rootFolder: folder, automaticallyAcceptUnknownCertificate: true }),
  });
  await client.connect(url);
  const session = await client.createSession({ type: 1, userName: "scada", password: secret });
  const namespace = (await session.readNamespaceArray()).indexOf("urn:edgewatt:site:1");
  const node = (path) => `ns=${namespace};s=${path}`;
  const value = (path) => ({ nodeId: node(path), attributeId: AttributeIds.Value });
  const read = async (path) => (await session.read(value(path))).value.value;

  const subscription = await session.createSubscription2({ requestedPublishingInterval: 100, publishingEnabled: true });
  const manual = value("devices/battery/control/manual_kw");
  const item = await subscription.monitor(manual, { queueSize: 10 }, TimestampsToReturn.Both);
  const changed = new Promise((resolve) => item.on("changed", (data) => data.value.value && resolve(data.value.value)));
  const texts = ["reserve", "battery", '{"backup_soc": 0.3}'].map((text) => ({ dataType: DataType.String, value: text }));
  const seen = {
    devices: (await session.browse(node("devices"))).references.map((each) => each.browseName.name),
    site: await read("state/site"),
    steps: (await read("devices/battery/plan/soc")).length,
    write: (await session.write({ ...manual, value: { value: { dataType: DataType.Float, value: 7.5 } } })).name,
    call: (await session.call({ objectId: node("edgewatt"), methodId: node("command"), inputArguments: texts })).statusCode.name,
    changed: await changed,
  };
  await session.close();
  await client.disconnect();
  console.log(JSON.stringify(seen));
}

main().then(
  () => process.exit(0),
  (error) => {
    console.log(JSON.stringify({ error: error.message }));
    process.exit(1);
  },
);
