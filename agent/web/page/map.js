// The policy as a picture: one bar for each row of the table, and a dot on the present state.

import { shape } from "./parts.js";

const WIDTH = 340, LEFT = 34, RIGHT = 16, BOTTOM = 26, TOP = 5, MOST_ROWS = 120;

function ticks(last, most, whole = true) {
  const rough = Math.max(whole ? 1 : 0, last / most), power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough);
  return Array.from({ length: Math.floor(last / step) + 1 }, (_, n) => Number((n * step).toPrecision(12)));
}

export function legend(policy) {
  const used = new Set(policy.rows.flat().map(([, choice]) => choice));
  let repairs = 0;
  return policy.decisions.map(({ action, to, rate }, choice) => ({
    used: used.has(choice),
    style: "do-" + (["continue", "replace", "wait"].includes(action) ? action : repairs++ % 2),
    label: action + (to !== null ? ` to ${to}` : rate !== null ? ` at rate ${Number(rate.toPrecision(3))}` : ""),
  }));
}

export function policyMap(policy, asset) {
  const along = policy.variables.find(({ name }) => name === policy.along);
  const across = policy.variables.find(({ name }) => name !== policy.along);
  const span = (variable) => (variable ? [asset.state[variable.name]].flat() : [0]);
  const [x, y] = [span(along), span(across)];
  const known = x[0] !== null && y[0] !== null;
  // A threshold thousands out would squeeze the part that matters, so the view follows the present state.
  const farthest = Math.max(...policy.thresholds.map((threshold) => threshold ?? 0));
  const nearby = Math.min(farthest, Math.max(60, asset.threshold ?? 0));
  const oldest = Math.max(farthest * 1.4, (x.at(-1) ?? 0) * 1.05) || 1;
  const last = along.whole ? along.high ?? Math.ceil(Math.max(6, nearby * 1.2, (x.at(-1) ?? 0) + 1) / 5) * 5 : oldest;
  const half = along.whole ? 0.5 : 0;  // A whole number has a cell of its own. An age is a point.
  const count = policy.rows.length, height = Math.min(120, 28 * count);
  const cellWidth = (WIDTH - LEFT - RIGHT) / (last + 2 * half), cellHeight = height / count;
  const left = (value) => LEFT + value * cellWidth, top = (row) => TOP + height - (row + 1) * cellHeight;

  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${TOP + height + BOTTOM}`, role: "img" });
  svg.append(shape("title", {}, `Policy map. ${asset.sentence}`));
  const styles = legend(policy), stride = Math.ceil(count / MOST_ROWS), gap = count <= 30 ? 1 : 0;
  for (let row = 0; row < count; row += stride) {
    const runs = policy.rows[row], tall = Math.min(stride, count - row);
    runs.forEach(([start, choice], n) => {
      const width = (Math.min(runs[n + 1]?.[0] ?? Infinity, last + 2 * half) - start) * cellWidth;
      const box = { x: left(start), y: top(row + tall - 1), width, height: cellHeight * tall - gap };
      if (width > 0) svg.append(shape("rect", { ...box, class: styles[choice].style }));
    });
  }
  const label = (text, attributes) => svg.append(shape("text", { "text-anchor": "middle", ...attributes }, text));
  for (const value of ticks(last, 7, along.whole)) label(value, { x: left(value + half), y: TOP + height + 11 });
  label(along.name, { x: (WIDTH + LEFT) / 2, y: TOP + height + 23 });
  if (across) {
    for (const row of ticks(count - 1, 5)) {
      label(row, { x: LEFT - 4, y: top(row) + cellHeight / 2 + 3, "text-anchor": "end" });
    }
    label(across.name, { transform: `translate(8 ${TOP + height / 2}) rotate(-90)` });
  }
  if (known) {
    // A count with unknown members is a range, which stretches the dot.
    const box = { x: left(x[0] + half) - 6, y: top(y.at(-1)) + cellHeight / 2 - 6, rx: 6, class: "now" };
    const size = { width: (x.at(-1) - x[0]) * cellWidth + 12, height: (y.at(-1) - y[0]) * cellHeight + 12 };
    svg.append(shape("rect", { ...box, ...size }));
  }
  return svg;
}
