// The plant at a glance: its mode, alarms, loops, outputs and signals, and the event log.
import { enter, get } from "./api.js";
import { $, duration, figure, keepRows, make, setText, showText } from "./dom.js";
import { showCommands, showMode, showTrip } from "./modes.js";

const LOG_ROWS = 300;
const ALARMS = {
  unacknowledged: { order: 0, mark: "▲ ", look: "flag warn", words: "unacknowledged" },
  returned: { order: 1, mark: "△ ", look: "seen", words: "gone, unacknowledged" },
  acknowledged: { order: 2, mark: "▲ ", look: "seen", words: "acknowledged" },
  normal: { order: 3, mark: "", look: "quiet", words: "normal" },
};
const waits = (alarm) => ALARMS[alarm.state].order < 2;
let lastEvent = 0;

$("acknowledge-all").onclick = () => enter("", "acknowledge");

export function showOverview(state, selected, select, locked) {
  const loops = Object.values(state.loops);
  const alarms = Object.values(state.alarms).filter(waits).length;
  const trips = loops.filter((loop) => loop.trip_cause !== null).length;
  const summary = [trips && `■ ${trips} tripped`, alarms && `▲ ${alarms} unacknowledged`];
  showText($("summary"), summary.filter(Boolean).join("  "));
  $("summary").className = `flag ${trips ? "trip" : "warn"}`;
  $("summary").hash = alarms ? "alarms-panel" : "loops-title";
  document.title = `${trips ? "■ " : alarms ? "▲ " : ""}${state.title}`;
  setText($("title"), state.title);
  showMode($("plant-mode"), state);
  setText($("phase"), state.phase_names.join(" › "));
  setText($("notice"), [state.notice, state.read_only && "Read-only"].filter(Boolean).join(" · "));
  setText($("clock"), duration(state.t));

  $("plant-panel").hidden = !state.has_planner;
  showTrip($("plant-trip"), state);
  showCommands($("plant-commands"), "", state, [state, ...loops].some((x) => x.mode === "shutdown"), locked);
  const sender = (event) => make("button", { onclick: () => enter("", "send", event) }, `Send ${event}`);
  keepRows($("events"), state.events, sender, (button) => (button.disabled = locked));
  showAlarms(state.alarms, locked);
  showLoops(state.loops, selected, select);
  showValues("outputs", state.outputs);
  showValues("signals", state.signals);
}

function showAlarms(alarms, locked) {
  const order = (name) => ALARMS[alarms[name].state].order;
  const names = Object.keys(alarms).sort((a, b) => order(a) - order(b));
  $("alarms-panel").hidden = !names.length;
  $("acknowledge-all").disabled = locked || !Object.values(alarms).some(waits);
  const create = (name) => {
    const onclick = () => enter("", "acknowledge", name);
    const button = make("button", { className: "small", ariaLabel: `Acknowledge ${name}`, onclick }, "Acknowledge");
    return make("li", {}, make("span", {}, make("span"), make("small")), button);
  };
  keepRows($("alarms"), names, create, (row, name) => {
    const { mark, look, words } = ALARMS[alarms[name].state];
    const [text, button] = row.children;
    row.className = look;
    setText(text.children[0], `${mark}${name}: ${words}`);
    setText(text.children[1], alarms[name].cause.replace("Alarm, ", ""));
    button.hidden = !waits(alarms[name]);
    button.disabled = locked;
  });
}

function showLoops(loops, selected, select) {
  const wanted = $("filter").value.toLowerCase();
  const tags = Object.keys(loops);
  $("filter").hidden = tags.length < 12;
  const create = (tag) => {
    const button = make("button", { className: "small", onclick: () => select(tag) }, tag);
    return make("tr", {}, ...[button, ...[1, 2, 3, 4].map(() => make("span"))].map((x) => make("td", {}, x)));
  };
  const shown = tags.filter((tag) => tag.toLowerCase().includes(wanted));
  const tripped = (tag) => Number(loops[tag].trip_cause !== null && !$("filter").hidden);
  keepRows($("loops"), shown.sort((a, b) => tripped(b) - tripped(a)), create, (row, tag) => {
    const [button, mode, measurement, setpoint, output] = [...row.cells].map((cell) => cell.firstChild);
    button.ariaPressed = tag === selected;
    showMode(mode, loops[tag]);
    showReading(measurement, loops[tag].measurement);
    setText(setpoint, figure(loops[tag].setpoint));
    setText(output, figure(loops[tag].output));
  });
}

export function showReading(element, value, unit) {
  setText(element, value === null ? "▲ bad" : figure(value, unit));
  for (const look of ["flag", "warn"]) element.classList.toggle(look, value === null);
}

function showValues(kind, values) {
  $(`${kind}-panel`).hidden = !Object.keys(values).length;
  const create = (name) => make("li", {}, make("span", {}, name), make("span"));
  keepRows($(kind), Object.keys(values), create, (row, name) => showReading(row.lastChild, values[name]));
}

export async function updateLog() {
  for (const event of await get("events", { after: lastEvent })) {
    lastEvent = Math.max(lastEvent, event.number);
    const time = make("span", { className: "quiet", title: new Date(1000 * event.clock).toLocaleString() }, duration(event.t));
    const text = event.tag ? `${event.tag}: ${event.text}` : event.text;
    $("log").prepend(make("li", { className: event.kind }, time, make("span", {}, text)));
  }
  while ($("log").children.length > LOG_ROWS) $("log").lastChild.remove();
}
