// One loop: its values, its entries, and its calibration.
import { enter } from "./api.js";
import { $, figure, keepRows, make, setText } from "./dom.js";
import { showCommands, showMode, showTrip } from "./modes.js";
import { showReading } from "./overview.js";

const DOING = {
  ErrorInRange: "Holding its command.",
  ErrorOutRange: "Correcting.",
  resting: "Not needed in this phase.",
  startup: "Waiting to start.",
  manual: "The command is yours.",
  shutdown: "Waiting for a start.",
};
let tag = null;
let limits = [null, null];

for (const command of ["setpoint", "manual"]) {
  $(`${command}-form`).onsubmit = async (event) => {
    event.preventDefault();
    const input = $(`${command}-entry`);
    if (await enter(tag, command, input.valueAsNumber)) input.value = "";
  };
}

export function showFaceplate(selected, loop, locked) {
  if (tag !== selected) {
    // What was typed for one loop must never go to another.
    [tag, limits] = [selected, [null, null]];
    $("setpoint-entry").value = $("manual-entry").value = "";
    $("parameters").replaceChildren();
    setText($("line"), "");
  }
  setText($("tag"), tag);
  showMode($("mode"), loop);
  showTrip($("trip"), loop);
  showReading($("measurement"), loop.measurement, loop.unit);
  const band = loop.half_width === null ? "" : ` ± ${figure(loop.half_width)}`;
  setText($("setpoint"), `${figure(loop.setpoint)}${band} ${loop.unit}`.trim());
  setText($("output"), figure(loop.output, loop.output_unit));
  showGauges(loop);
  const notes = [
    DOING[loop.state.split(".").at(-1)],
    loop.setpoint_from && `The setpoint follows ${loop.setpoint_from}.`,
    loop.working_setpoint !== loop.setpoint && `The setpoint has come to ${figure(loop.working_setpoint)}.`,
  ];
  setText($("doing"), notes.filter(Boolean).join(" "));
  showCommands($("loop-commands"), tag, loop, loop.mode === "shutdown", locked);
  for (const element of $("setpoint-form").elements) element.disabled = locked;
  for (const element of $("manual-form").elements) element.disabled = locked || loop.mode !== "manual";
  for (const element of $("calibration").elements) element.disabled = locked;
}

function showGauges(loop) {
  const percent = (share) => `${100 * Math.min(Math.max(share, 0), 1)}%`;
  const error = loop.measurement - loop.working_setpoint;
  $("deviation").hidden = !loop.half_width;
  $("deviation").lastChild.hidden = loop.measurement === null;
  $("deviation").lastChild.style.left = percent(0.5 + error / loop.half_width / 10);
  const [low, high] = limits;
  $("level").hidden = low === null || high === null;
  $("level").firstChild.style.width = percent((loop.output - low) / (high - low));
}

export function showCalibration(detail) {
  const fields = new Map();
  for (const { name, value, unit } of detail.parameters) {
    if (name !== "limits") fields.set(name, { value, unit });
    else ["low limit", "high limit"].forEach((end, i) => fields.set(end, { value: (limits = value)[i], unit }));
  }
  const create = (name) => {
    const input = make("input", { type: "number", step: "any", name, placeholder: "none" });
    input.disabled = $("retune").disabled;
    input.oninput = () => input.classList.add("edited");
    return make("label", {}, make("span", {}, name), input, make("small", {}, fields.get(name).unit));
  };
  keepRows($("parameters"), [...fields.keys()], create, (label, name) => {
    const input = label.children[1];
    const text = String(fields.get(name).value ?? "");
    if (!input.classList.contains("edited") && input.value !== text) input.value = text;
  });
  setText($("line"), detail.line);
}

const edited = () => [...$("parameters").querySelectorAll(".edited")];
const discard = () => edited().forEach((input) => input.classList.remove("edited"));
$("discard").onclick = discard;

$("calibration").onsubmit = async (event) => {
  event.preventDefault();
  const changes = {};
  for (const input of edited()) {
    const value = input.value === "" ? null : input.valueAsNumber;
    if (!input.name.endsWith(" limit")) changes[input.name] = value;
    else (changes.limits ??= [...limits])[Number(input.name === "high limit")] = value;
  }
  if (edited().length && (await enter(tag, "retune", changes))) discard();
};
