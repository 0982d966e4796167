// One asset: as a card among a few others, and as a page of its own.

import { buttons } from "./actions.js";
import { legend, policyMap } from "./map.js";
import { NEEDS, duration, element, get, inOwnUnit, linkTo, presentValue, steps, when } from "./parts.js";
import { trendChart } from "./trend.js";

const LINES_ON_A_CARD = 3, LINES_ON_A_PAGE = 30;
const policies = new Map();

export async function loadAsset(name) {
  const asset = await get(`api/assets/${encodeURIComponent(name)}`);
  if (!policies.has(asset.table)) policies.set(asset.table, await get(`api/tables/${asset.table}`));
  return asset;
}

const line = (label, text, style = "") => element("li", "", element("span", "", label), element("span", style, text));

function sensorLine([variable, { topic, age, problem, rejected }]) {
  const heard = problem ? `${problem},` : age === null ? "a retained reading" : `${duration(age)} ago`;
  return line(variable, `${heard} on ${topic}${rejected ? `; ${rejected} rejected` : ""}`, problem ? "warning" : "");
}

function figures(asset) {
  const { reading, forecast } = asset;
  const figure = (label, value, remark) =>
    element("div", "", element("dt", "", label), element("dd", "", value), remark && element("small", "", remark));
  const life = forecast?.remaining;
  return element(
    "dl", "figures",
    figure(reading && asset.running === false ? "When it last ran" : "Now", presentValue(asset)),
    reading && reading.limit !== null && figure("Limit", inOwnUnit(reading.limit, reading)),
    asset.failed && figure("Condition", element("span", "warning", "Failed")),
    life?.median && figure("Remaining life", steps(life.median, forecast), `likely ${steps(life.low, forecast)} to ${steps(life.high, forecast)}`),
  );
}

function summary(asset) {
  const kind = asset.kind + (asset.mode === "advise" ? ", advising only" : "");
  return [
    element("h2", "", element("span", "", linkTo(asset.name)), element("small", "", kind), element("b", "", NEEDS[asset.need])),
    ...Object.values(asset.alerts).map((text) => element("p", "warning", text)),
    figures(asset),
    element("p", "sentence", asset.sentence),
    (asset.command || asset.advice) && asset.instructions && element("p", "instructions", asset.instructions),
    asset.crew && buttons(asset),
  ];
}

function orders(asset, most) {
  const lines = asset.recent.slice(0, most).map(({ time, text }) => line(when(time), text.replace(/, id [\w-]+$/, "")));
  return [element("h3", "", "Recent orders"), element("ul", "", ...(lines.length ? lines : [line("none yet", "")]))];
}

function sensors(entries) {
  return entries.length ? [element("h3", "", "Sensors"), element("ul", "sensors", ...entries.map(sensorLine))] : [];
}

export function card(asset) {
  return element(
    "article", asset.need,
    ...summary(asset),
    trendChart(asset, policies.get(asset.table).along, 340, 130),
    ...sensors(Object.entries(asset.sensors).filter(([, { problem }]) => problem)),
    ...orders(asset, LINES_ON_A_CARD),
  );
}

export function ownPage(asset, width) {
  const policy = policies.get(asset.table);
  const keys = legend(policy).filter(({ used }) => used).map(({ style, label }) => element("span", style, label));
  const rule = [element("h3", "", "The rule"), policyMap(policy, asset), element("div", "legend", ...keys, element("span", "now", "now"))];
  return element(
    "article", asset.need,
    ...summary(asset),
    trendChart(asset, policy.along, width, Math.max(width / 4, 170)),
    element(
      "div", "columns",
      element("section", "", ...orders(asset, LINES_ON_A_PAGE)),
      element("section", "", ...sensors(Object.entries(asset.sensors)), ...rule),
    ),
  );
}
