// The trend of an asset's main reading against its bands, with stops and orders marked.

import { element, number, shape } from "./parts.js";

const LEFT = 38, RIGHT = 10, TOP = 14, BOTTOM = 18, CLOSEST_LABELS = 11;
const SAMPLING_MS = 5000;  // An order may come this long before its reading is first sampled.

function clock(time, span) {
  const date = new Date(time);
  if (span > 2 * 86400e3) return date.toLocaleDateString([], { month: "short", day: "numeric" });
  return date.toTimeString().slice(0, span > 600e3 ? 5 : 8);
}

// A gap in the values breaks the line. Each value is drawn across its whole slot.
function path(values, x, y) {
  const parts = values.map((value, slot) => {
    if (value === null) return "";
    const joinsOn = slot > 0 && values[slot - 1] !== null;
    return `${joinsOn ? "L" : "M"}${x(slot).toFixed(1)} ${y(value).toFixed(1)}H${x(slot + 1).toFixed(1)}`;
  });
  return parts.join("");
}

function marksOf(asset) {
  const isOrder = ({ event, action }) => (event === "command" || event === "advice") && action !== "cancel";
  const isDone = ({ event, outcome }) => outcome === "completed" || event === "work";
  return asset.recent
    .filter((line) => isOrder(line) || isDone(line))
    .map((line) => ({ time: Date.parse(line.time), style: isOrder(line) ? "ordered" : "done", text: line.text }));
}

export function trendChart(asset, variable, width, height) {
  const { trend } = asset;
  const known = trend?.values.filter((value) => value !== null) ?? [];
  if (!known.length) return element("p", "faint", "The trend starts with the first reading.");
  const limit = asset.reading ? asset.reading.limit : asset.threshold;
  const edges = [...new Set([...trend.bands, ...(limit === null ? [] : [limit])])];
  const [least, most] = [Math.min(...known, ...edges), Math.max(...known, ...edges)];
  const margin = (most - least) * 0.08 || 1;
  const low = least >= 0 && least < most / 2 ? 0 : least - margin;
  const high = most + margin;
  const bottom = height - BOTTOM;
  const x = (slot) => LEFT + (slot / trend.values.length) * (width - LEFT - RIGHT);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - TOP);

  const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, class: "trend", role: "img" });
  svg.append(shape("title", {}, `The trend of ${asset.name}, from ${number(Math.min(...known))} to ${number(Math.max(...known))}`));
  for (const slot of trend.stopped) {
    svg.append(shape("rect", { x: x(slot), y: TOP, width: x(1) - x(0), height: bottom - TOP, class: "stopped" }));
  }
  const labelled = [];
  for (const value of [limit, ...trend.bands, low === 0 ? 0 : least, most].filter((value) => value !== null)) {
    if (edges.includes(value)) {
      svg.append(shape("line", { x1: LEFT, x2: width - RIGHT, y1: y(value), y2: y(value), class: value === limit ? "limit" : "band" }));
    }
    if (labelled.every((other) => Math.abs(y(other) - y(value)) >= CLOSEST_LABELS)) {
      labelled.push(value);
      svg.append(shape("text", { x: LEFT - 4, y: y(value) + 3, "text-anchor": "end" }, number(value)));
    }
  }
  svg.append(shape("line", { x1: LEFT, x2: width - RIGHT, y1: bottom, y2: bottom, class: "axis" }));
  svg.append(shape("path", { d: path(trend.values, x, y), class: "reading" }));

  const start = Date.parse(trend.start);
  const span = trend.values.length * trend.seconds_each * 1000;
  const marks = marksOf(asset).filter(({ time }) => time >= start - SAMPLING_MS);
  for (const { time, style, text } of marks) {
    const at = x(Math.min(Math.max((time - start) / span, 0), 1) * trend.values.length);
    const mark = shape("path", { d: style === "ordered" ? `M${at - 4} 3h8l-4 9z` : `M${at} 3l4 4.5l-4 4.5l-4 -4.5z`, class: style });
    mark.append(shape("title", {}, text.split(", id ")[0]));
    svg.append(mark);
  }
  for (const [share, anchor] of [[0, "start"], [0.5, "middle"], [1, "end"]]) {
    svg.append(shape("text", { x: x(share * trend.values.length), y: height - 4, "text-anchor": anchor }, clock(start + share * span, span)));
  }
  const keys = [
    ["reading", asset.reading ? asset.reading.unit || "reading" : variable],
    limit !== null && ["limit", "limit"],
    trend.stopped.length && ["stopped", "stopped"],
    marks.some(({ style }) => style === "ordered") && ["ordered", asset.mode === "advise" ? "advised" : "ordered"],
    marks.some(({ style }) => style === "done") && ["done", "done"],
  ];
  return element("figure", "", svg, element("div", "legend", ...keys.filter(Boolean).map(([style, label]) => element("span", style, label))));
}
