// The page asks, and the server only answers, so a stalled page costs the plant nothing.
import { get } from "./api.js";
import { showChart } from "./chart.js";
import { $, setText, showText } from "./dom.js";
import { showCalibration, showFaceplate } from "./faceplate.js";
import { showOverview, updateLog } from "./overview.js";
import { updateTrend } from "./trend.js";

const PAUSE = 300; // ms between two rounds
let state = null;
let selected = null;
let chartsLoop = false;
let trouble = "";
let heardAt = new Date();

$("chart-plant").onclick = () => (chartsLoop = false);
$("chart-loop").onclick = () => (chartsLoop = true);

function select(tag) {
  selected = tag;
  show();
  $("faceplate").focus();
}

function show() {
  showText($("offline"), trouble && `■ ${trouble} The values are those of ${heardAt.toLocaleTimeString()}.`);
  document.body.classList.toggle("offline", Boolean(trouble));
  if (!state) return;
  const locked = state.read_only || Boolean(trouble);
  selected ??= Object.keys(state.loops)[0];
  chartsLoop ||= !state.has_planner;
  showOverview(state, selected, select, locked);
  showFaceplate(selected, state.loops[selected], locked);
  setText($("chart-loop"), selected);
  $("chart-plant").hidden = !state.has_planner;
  $("chart-plant").ariaPressed = !chartsLoop;
  $("chart-loop").ariaPressed = chartsLoop;
}

async function readState() {
  try {
    const next = await get("state");
    if (state && next.run !== state.run) location.reload(); // the program was started again
    state = next;
    heardAt = new Date(Date.now() - 1000 * state.age);
    trouble = state.age > 2 + 3 * state.pace ? "The plant is not being scanned." : "";
  } catch (error) {
    trouble = error.status === 401 ? "This link is no longer valid; open the new one." : "Connection lost.";
  }
  show();
}

async function readDetails() {
  const [tag, charted] = [selected, chartsLoop ? selected : ""];
  const [loop, plant] = await Promise.all([
    get("detail", { tag }),
    charted === tag ? null : get("detail", { tag: "" }),
    updateTrend(tag, state.loops[tag]),
    updateLog(),
  ]);
  if (tag !== selected) return;
  showCalibration(loop);
  showChart(charted, plant ?? loop);
}

// Each in its own round, so that slow details cannot delay the news of a lost connection.
async function repeat(work) {
  for (;;) {
    await work();
    await new Promise((resolve) => setTimeout(resolve, PAUSE));
  }
}

await readState();
repeat(readState);
repeat(() => state && !trouble && readDetails().catch(console.warn));
