// Draws /api/assets, a page of assets at a time. All that comes from the agent is set as text, never as markup.

import { legend, policyMap } from "./map.js";

const PAGE = 24, REFRESH_MS = 2000;
const NEEDS = { alert: "Alert", work: "Work due", blind: "Undecided", paused: "Paused", ok: "OK" };
const byId = (id) => document.getElementById(id);
const view = { search: "", need: "", offset: 0 };
const policies = new Map();
let timer, latest = 0;

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(8000) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

function ago(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit} ago`;
}

function when(time) {
  const date = new Date(time), today = date.toDateString() === new Date().toDateString();
  return today ? date.toTimeString().slice(0, 8) : date.toLocaleDateString([], { month: "short", day: "numeric" });
}

const line = (label, text, style = "") => element("li", "", element("span", "", label), element("span", style, text));

function sensorLine([variable, { topic, age, problem, rejected }]) {
  const heard = problem ? `${problem},` : age === null ? "a retained reading" : ago(age);
  return line(variable, `${heard} on ${topic}${rejected ? `; ${rejected} rejected` : ""}`, problem ? "warning" : "");
}

function card(asset) {
  const policy = policies.get(asset.table), kind = asset.kind + (asset.mode === "advise" ? ", advising only" : "");
  const keys = legend(policy).filter(({ used }) => used).map(({ style, label }) => element("span", style, label));
  const orders = asset.recent.map(({ time, text }) => line(when(time), text.split(", id ")[0]));
  return element(
    "article", asset.need,
    element("h2", "", element("span", "", asset.name), element("small", "", kind), element("b", "", NEEDS[asset.need])),
    ...Object.values(asset.alerts).map((text) => element("p", "warning", text)),
    element("p", "", asset.sentence),
    policyMap(policy, asset),
    element("div", "legend", ...keys, element("span", "now", "now")),
    element("h3", "", "Sensors"),
    element("ul", "sensors", ...Object.entries(asset.sensors).map(sensorLine)),
    element("h3", "", "Recent orders"),
    element("ul", "", ...(orders.length ? orders : [line("none yet", "")])),
  );
}

function showTrust(problems, whenWell) {
  byId("problems").replaceChildren(...problems.map((text) => element("li", "", text[0].toUpperCase() + text.slice(1))));
  byId("trust").className = problems.length ? "alert" : "ok";
  byId("trust").textContent = problems.length ? "Agent needs attention" : whenWell;
}

function show(report) {
  const urgent = report.needs.alert + report.needs.work;
  document.title = `${urgent ? `(${urgent}) ` : ""}${report.site} - wearwatch`;
  byId("site").textContent = report.site;
  showTrust(report.problems, `Connected and recording, ${new Date().toTimeString().slice(0, 8)}`);
  for (const button of byId("needs").children) {
    button.textContent = `${NEEDS[button.value]} ${report.needs[button.value]}`;
    button.hidden = button.value === "paused" && !report.needs.paused && view.need !== "paused";
    button.setAttribute("aria-pressed", button.value === view.need);
  }
  byId("assets").className = "";
  // Redrawing would take away text that someone is about to copy.
  const selection = getSelection();
  if (selection.isCollapsed || !byId("assets").contains(selection.anchorNode)) {
    byId("assets").replaceChildren(...report.assets.map(card));
  }
  const end = view.offset + report.assets.length;
  byId("showing").textContent = report.total ? `${view.offset + 1} to ${end} of ${report.total}` : "No asset matches";
  byId("earlier").disabled = view.offset === 0;
  byId("later").disabled = end >= report.total;
}

async function refresh(change = {}) {
  clearTimeout(timer);
  const mine = ++latest;
  try {
    const report = await get(`api/assets?${new URLSearchParams({ ...Object.assign(view, change), limit: PAGE })}`);
    for (const { table } of report.assets) {
      if (!policies.has(table)) policies.set(table, await get(`api/tables/${table}`));
    }
    if (mine !== latest) return;
    if (view.offset && !report.assets.length) return refresh({ offset: 0 });
    show(report);
  } catch (error) {
    if (mine !== latest) return;
    console.warn(error);
    byId("assets").className = "outdated";
    showTrust(["the agent does not answer, so what is below is out of date"]);
  }
  timer = setTimeout(refresh, REFRESH_MS);
}

for (const need of Object.keys(NEEDS)) {
  const button = Object.assign(element("button", need, NEEDS[need]), { type: "button", value: need });
  button.addEventListener("click", () => refresh({ need: view.need === need ? "" : need, offset: 0 }));
  byId("needs").append(button);
}
byId("search").addEventListener("input", (event) => refresh({ search: event.target.value.trim(), offset: 0 }));
byId("earlier").addEventListener("click", () => refresh({ offset: Math.max(0, view.offset - PAGE) }));
byId("later").addEventListener("click", () => refresh({ offset: view.offset + PAGE }));
refresh();
