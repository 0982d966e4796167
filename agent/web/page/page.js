// Keeps the page up to date. A few assets are cards, many are a table, and ?asset=NAME is one asset's own page.

import { whenAnswered } from "./actions.js";
import { card, loadAsset, ownPage } from "./asset.js";
import { comingWork, table } from "./fleet.js";
import { NEEDS, byId, element, get } from "./parts.js";

const PAGE = 200, MOST_CARDS = 12, REFRESH_MS = 2000, TABLE_REFRESH_MS = 5000;
const ownAsset = new URLSearchParams(location.search).get("asset");
const view = { search: "", need: "", offset: 0 };
let timer, latest = 0, isPressed = false;

function showTrust(problems) {
  byId("problems").replaceChildren(...problems.map((text) => element("li", "", text[0].toUpperCase() + text.slice(1))));
  byId("trust").className = problems.length ? "alert" : "ok";
  const time = new Date().toTimeString().slice(0, 8);
  byId("trust").textContent = problems.length ? "Agent needs attention" : `Connected and recording, ${time}`;
}

// Redrawing would lose a tap that is under way, or text that someone is about to copy.
function draw(container, children) {
  const selection = getSelection();
  if (isPressed || (!selection.isCollapsed && container.contains(selection.anchorNode))) return;
  const controls = () => [...container.querySelectorAll("a, button")];
  const labelOf = (control) => `${control.closest("article")?.querySelector("a").textContent} ${control.textContent}`;
  const focused = controls().includes(document.activeElement) && labelOf(document.activeElement);
  container.replaceChildren(...children);
  controls().find((control) => labelOf(control) === focused)?.focus({ preventScroll: true });
}

function showCounts(report) {
  for (const button of byId("needs").children) {
    button.textContent = `${NEEDS[button.value]} ${report.needs[button.value]}`;
    button.hidden = button.value === "paused" && !report.needs.paused && view.need !== "paused";
    button.setAttribute("aria-pressed", button.value === view.need);
  }
  const end = view.offset + report.assets.length;
  byId("showing").textContent = report.total ? `${view.offset + 1} to ${end} of ${report.total}` : "No asset matches";
  byId("earlier").hidden = byId("later").hidden = report.total <= PAGE;
  byId("earlier").disabled = view.offset === 0;
  byId("later").disabled = end >= report.total;
}

// Each view loads what it needs, and returns how to show it and how long to wait until the next time.
async function loadFleet() {
  const [report, coming] = await Promise.all([get(`api/assets?${new URLSearchParams({ ...view, limit: PAGE })}`), get("api/coming")]);
  if (view.offset && !report.assets.length) {
    view.offset = 0;
    return loadFleet();
  }
  const asCards = report.total <= MOST_CARDS;
  const assets = asCards ? await Promise.all(report.assets.map(({ name }) => loadAsset(name))) : report.assets;
  const urgent = report.needs.alert + report.needs.work;
  function show() {
    showCounts(report);
    byId("assets").className = asCards ? "cards" : "";
    draw(byId("coming"), comingWork(coming));
    draw(byId("assets"), asCards ? assets.map(card) : [table(assets)]);
  }
  return { report, show, title: `${urgent ? `(${urgent}) ` : ""}${report.site}`, wait: asCards ? REFRESH_MS : TABLE_REFRESH_MS };
}

async function loadOwnPage() {
  const asset = await loadAsset(ownAsset);
  function show() {
    byId("assets").className = "";
    draw(byId("assets"), [ownPage(asset, byId("assets").clientWidth * 0.85)]);
  }
  return { report: asset, show, title: asset.name, wait: REFRESH_MS };
}

async function refresh(change = {}) {
  clearTimeout(timer);
  Object.assign(view, change);
  const mine = ++latest;
  let loaded;
  try {
    loaded = await (ownAsset === null ? loadFleet() : loadOwnPage());
    if (mine !== latest) return;
    document.title = `${loaded.title} - wearwatch`;
    byId("site").textContent = loaded.report.site;
    showTrust(loaded.report.problems);
    loaded.show();
  } catch (error) {
    if (mine !== latest) return;
    console.warn(error);
    byId("assets").classList.add("outdated");
    const isMissing = error.status === 404 && ownAsset !== null;
    showTrust([isMissing ? `there is no asset ${ownAsset}` : "the agent does not answer, so what is below is out of date"]);
  }
  timer = setTimeout(refresh, loaded?.wait ?? REFRESH_MS);
}

document.body.classList.toggle("one-asset", ownAsset !== null);
for (const need of Object.keys(NEEDS)) {
  const button = Object.assign(element("button", need, NEEDS[need]), { type: "button", value: need });
  button.addEventListener("click", () => refresh({ need: view.need === need ? "" : need, offset: 0 }));
  byId("needs").append(button);
}
byId("search").addEventListener("input", (event) => refresh({ search: event.target.value.trim(), offset: 0 }));
byId("earlier").addEventListener("click", () => refresh({ offset: Math.max(0, view.offset - PAGE) }));
byId("later").addEventListener("click", () => refresh({ offset: view.offset + PAGE }));
for (const event of ["pointerdown", "pointerup", "pointercancel", "contextmenu"]) {
  addEventListener(event, () => (isPressed = event === "pointerdown"));
}
whenAnswered(refresh);
refresh();
