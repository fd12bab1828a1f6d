// Asking the server, and passing entries to it.
import { $, setText, showText } from "./dom.js";

const PATIENCE = 1500; // ms, after which an answer counts as lost
let hideMessage;

async function request(path, options = {}, patience = PATIENCE) {
  const response = await fetch(`api/${path}`, { ...options, signal: AbortSignal.timeout(patience) });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: response.statusText }));
  throw Object.assign(new Error(error), { status: response.status });
}

export async function get(path, query = {}) {
  return (await request(`${path}?${new URLSearchParams(query)}`)).json();
}

export async function getChart(tag) {
  return (await request(`chart.svg?${new URLSearchParams({ tag })}`, {}, 30000)).text();
}

// Returns whether it was taken.
export async function enter(tag, command, value) {
  const body = JSON.stringify({ tag, command, value });
  try {
    const options = { method: "POST", headers: { "Content-Type": "application/json" }, body };
    const { queued } = await (await request("commands", options, 5000)).json();
    tell(`${tag || "Plant"}: ${queued}`, false);
    return true;
  } catch (error) {
    const unsure = "No answer. See in the event log whether the entry arrived.";
    tell(error.status ? `Refused: ${error.message}` : unsure, true);
    return false;
  }
}

export function confirmed(question, answer) {
  const dialog = $("confirm");
  setText($("question"), question);
  setText($("yes"), answer);
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

function tell(text, isRefusal) {
  showText($("message"), isRefusal ? `▲ ${text}` : text);
  $("message").className = isRefusal ? "refused" : "";
  clearTimeout(hideMessage);
  hideMessage = setTimeout(() => showText($("message"), ""), isRefusal ? 10000 : 3000);
}
