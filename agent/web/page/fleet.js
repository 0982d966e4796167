// A fleet that is too large for cards, as a table, and the work that is coming.

import { NEEDS, element, inOwnUnit, linkTo, presentValue, steps } from "./parts.js";

const COLUMNS = ["Asset", "Need", "Now", "Limit", "Remaining life", "What is happening"];

function happening({ alerts, command, decision, forecast, reason, running }) {
  const status = command?.status === "sent" ? "no answer yet" : command?.status;
  const order = command && `${command.action}: ${status}${command.ticket ? `, ticket ${command.ticket}` : ""}`;
  const outlook = forecast?.until_order ? `${forecast.action} in about ${steps(forecast.until_order, forecast)}` : decision?.action;
  const parts = [...Object.keys(alerts).map((alert) => alert.replaceAll("_", " ")), order || outlook || reason, running === false && "stopped"];
  return parts.filter(Boolean).join("; ");
}

function row(asset) {
  const { reading, forecast } = asset;
  const cells = [
    linkTo(asset.name),
    asset.failed && asset.need === "work" ? element("b", "alert", "Failed") : element("b", "", NEEDS[asset.need]),
    presentValue(asset),
    reading ? inOwnUnit(reading.limit, reading) : String(asset.threshold ?? ""),
    !asset.failed && forecast && steps(forecast.remaining.median, forecast),
    happening(asset),
  ];
  return element("tr", asset.need, ...cells.map((cell) => element("td", "", cell)));
}

export function table(assets) {
  const head = element("thead", "", element("tr", "", ...COLUMNS.map((title) => element("th", "", title))));
  return element("table", "", head, element("tbody", "", ...assets.map(row)));
}

export function comingWork(forecasts) {
  if (!forecasts.length) return [];
  const lines = forecasts.map((each) => {
    const time = each.until_order ? `in about ${steps(each.until_order, each)}` : "is due";
    return element("li", "", linkTo(each.name), ` ${each.action} ${time}`);
  });
  return [element("h3", "", "Coming work"), element("ul", "", ...lines)];
}
