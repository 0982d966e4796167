// The crew's buttons. Each opens one dialog, which keeps what is typed while the page is redrawn behind it.

import { byId, element } from "./parts.js";

const ANSWERS = {
  accepted: ["Accept", "You will do the work."],
  done: ["Done", "The work is finished."],
  deferred: ["Defer", "The order waits, and then comes back."],
  no_fault: ["No fault", "You have looked, and it was a false alarm."],
  failed: ["Could not do it", "If the work is still needed, it will be ordered again."],
};
const INSTRUCTIONS = {
  pause: ["Pause", "Nothing is counted or ordered meanwhile."],
  resume: ["Resume", "The agent counts and orders again."],
};
const dialog = byId("answer");
const form = dialog.querySelector("form");
const orderOf = (asset) => asset.command ?? asset.advice;
let pending;

function open(asset, request, [label, meaning]) {
  pending = { name: asset.name, request };
  form.reset();
  form.elements.name.value = localStorage.getItem("name") ?? "";
  byId("answer-title").textContent = request.id ? `${asset.name}: ${orderOf(asset).action}` : asset.name;
  byId("answer-meaning").textContent = meaning;
  byId("answer-send").textContent = label;
  byId("answer-length").hidden = request.status !== "deferred" && request.do !== "pause";
  byId("answer-token").hidden = localStorage.getItem("token") !== null;
  byId("answer-problem").textContent = "";
  dialog.showModal();
}

async function send() {
  const { name, note, token, for: length } = form.elements;
  const secret = token.value.trim() || (localStorage.getItem("token") ?? "");
  const request = { ...pending.request, name: name.value, note: note.value };
  if (!byId("answer-length").hidden) request.for = length.value;
  if (!/^[ -~]+$/.test(secret)) return "Give the crew's token.";
  const response = await fetch(`api/assets/${encodeURIComponent(pending.name)}/ack`, {
    method: "POST",
    headers: { Authorization: `Bearer ${secret}`, "Content-Type": "application/json" },
    body: JSON.stringify(request),
    signal: AbortSignal.timeout(45000),
  });
  // A 429 may come from a proxy, so the saved token is kept until a better one is typed.
  if (response.status === 401) localStorage.removeItem("token");
  if (response.status === 401 || response.status === 429) byId("answer-token").hidden = false;
  if (!response.ok) return `Nothing was changed: ${(await response.json()).error}.`;
  localStorage.setItem("token", secret);
  localStorage.setItem("name", name.value);
  return "";
}

export function whenAnswered(refresh) {
  byId("answer-close").addEventListener("click", () => dialog.close());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    byId("answer-send").disabled = true;
    const problem = await send().catch(() => "The agent did not answer, so this may not have been stored. Try again.");
    byId("answer-send").disabled = false;
    byId("answer-problem").textContent = problem;
    if (!problem) dialog.close();
    refresh();
  });
}

export function buttons(asset) {
  function button(request, words) {
    const node = element("button", "", words[0]);
    node.type = "button";
    node.addEventListener("click", () => open(asset, request, words));
    return node;
  }
  const order = orderOf(asset);
  const statuses = order ? Object.keys(ANSWERS).filter((status) => status !== "accepted" || order.status !== status) : [];
  const instruction = asset.paused ? "resume" : "pause";
  return element(
    "div", "buttons",
    ...statuses.map((status) => button({ id: order.id, status }, ANSWERS[status])),
    button({ do: instruction }, INSTRUCTIONS[instruction]),
  );
}
