// An edge node with one device, on Eclipse Tahu's client. It sends each number on standard input as its velocity.
const sparkplug = require("sparkplug-client");
const readline = require("readline");

const client = sparkplug.newClient({
  serverUrl: `mqtt://127.0.0.1:${process.argv[2]}`,
  groupId: "Dairy",
  edgeNode: "edge-a",
  clientId: "edge-a",
  username: "edge-a",
  password: "",
  version: "spBv1.0",
});
let velocity = 3.5;
let births = 0;

function announce() {
  births += 1; // It is the alias too, which so changes with each birth.
  client.publishNodeBirth({
    timestamp: Date.now(),
    metrics: [{ name: "Node Control/Rebirth", type: "Boolean", value: false }],
  });
  client.publishDeviceBirth("pump3", {
    timestamp: Date.now(),
    metrics: [{ name: "Bearing/Velocity", alias: births, type: "Float", value: velocity }],
  });
  console.log("born");
}

client.on("birth", announce);
client.on("ncmd", (payload) => {
  if (payload.metrics.some((metric) => metric.name === "Node Control/Rebirth" && metric.value === true)) announce();
});
readline.createInterface({ input: process.stdin }).on("line", (line) => {
  velocity = Number(line);
  const metrics = [{ alias: births, type: "Float", value: velocity }];
  client.publishDeviceData("pump3", { timestamp: Date.now(), metrics });
});
