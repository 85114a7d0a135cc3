// A charger that holds every message to the schemas. Each line of input is a call to make. It prints the
// answers, and the calls that it gets, as lines of JSON.
const fs = require("fs");
const readline = require("readline");
const { RPCClient } = require("ocpp-rpc");

const [endpoint, version, caFile] = process.argv.slice(2);
const say = (message) => console.log(JSON.stringify(message));
const client = new RPCClient({
  endpoint,
  identity: "CP 1",
  password: process.env.CHARGER_PASSWORD,
  protocols: [`ocpp${version}`],
  strictMode: true,
  wsOpts: caFile ? { ca: fs.readFileSync(caFile) } : {},
});
client.on("strictValidationFailure", ({ error }) => say({ invalid: error.message }));
client.handle(({ method, params }) => {
  say({ method, params });
  if (method === "SetVariables") {
    const results = params.setVariableData.map(({ component, variable }) => ({ component, variable }));
    return { setVariableResult: results.map((each) => ({ ...each, attributeStatus: "Accepted" })) };
  }
  return { status: method === "TriggerMessage" ? "NotImplemented" : "Accepted" };
});

async function main() {
  await client.connect();
  for await (const line of readline.createInterface({ input: process.stdin })) {
    say({ answer: await client.call(...JSON.parse(line)) });
  }
  process.exit();
}

main().catch((error) => {
  say({ failed: error.message });
  process.exit(1);
});
