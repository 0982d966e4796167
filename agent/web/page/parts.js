// What every view shares. All that comes from the agent is set as text, never as markup.

export const NEEDS = { alert: "Alert", work: "Work due", blind: "Undecided", paused: "Paused", ok: "OK" };
export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children.filter((child) => child));
  return node;
}

export function shape(tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return node;
}

export function linkTo(name) {
  const link = element("a", "", name);
  link.href = `?${new URLSearchParams({ asset: name })}`;
  return link;
}

export async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(8000) });
  if (!response.ok) throw Object.assign(new Error(`${path}: ${response.status}`), { status: response.status });
  return response.json();
}

export function number(value) {
  return value.toLocaleString("en", Math.abs(value) < 1000 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
}

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}

// A forecast counts the model's steps, whose length may not be known.
export function steps(count, { step_seconds }) {
  if (count === null) return "?";
  return step_seconds ? duration(count * step_seconds) : `${Math.round(count)} steps`;
}

export function when(time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toTimeString().slice(0, 8) : date.toLocaleDateString([], { month: "short", day: "numeric" });
}

export function inOwnUnit(value, { unit }) {
  return value === null ? "" : `${number(value)} ${unit}`.trim();
}

// The reading itself is not kept through a stop or a restart, but its band is.
export function presentValue(asset) {
  const { reading } = asset;
  return (reading && (inOwnUnit(reading.value, reading) || reading.band)) || stateOf(asset);
}

function stateOf(asset) {
  const spell = (value) => (value === null ? "?" : [value].flat().map(number).join(" to "));
  return Object.entries(asset.state).map(([name, value]) => `${name} ${spell(value)}`).join(", ");
}
