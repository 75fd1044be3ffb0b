// What the top bar says of the AWG.

import { byId, fill, message } from "../lib/dom.js";
import { sentence } from "../lib/faults.js";
import { quantity } from "../lib/units.js";
import { sequenceLabel } from "../names.js";
import { loaded, preview, sameExperiment, tuneup } from "../state.js";

function stateWords(status, doing) {
  if (status.export_only) return ["stopped", "Start and stop it in its own software"];
  if (doing) return ["busy", doing];
  if (status.state === "running") return ["running", status.outputs_on ? "Running" : "Running, outputs off"];
  if (status.state === "stopped") return status.outputs_on ? ["unknown", "Stopped, but outputs on"] : ["stopped", "Stopped"];
  return status.state === "busy" ? ["busy", "Busy"] : ["unknown", "State unknown"];
}

function loadedWords(status) {
  if (["unknown", "busy"].includes(status.state)) return ["", ""];
  if (!status.experiment_id) return status.running ? ["differs", "Playing a waveform that is not verified"] : ["", "Nothing is loaded"];
  if (loaded.value?.id !== status.experiment_id) return ["differs", `Loaded: experiment ${status.experiment_id.slice(0, 8)}`];
  const { peak_volts, peak_power_w } = loaded.value.waveform;
  const what = `Loaded: ${sequenceLabel(loaded.value.sequence)}, ${quantity(peak_volts, "V", 3)}${peak_power_w == null ? "" : `, ${quantity(peak_power_w, "W", 3)}`}`;
  if (status.experiment_id === tuneup.value?.next?.experiment_id) return ["", `${what}, which the tune-up asks for`];
  if (preview.value === undefined) return ["differs", `${what}. Checking the form…`];
  return sameExperiment(loaded.value, preview.value) ? ["", `${what}, as in the form`] : ["differs", `${what}. Not what the form shows`];
}

function put(id, base, [look, text]) {
  byId(id).className = `${base} ${look}`;
  if (byId(id).textContent !== text) fill(byId(id), text);
}

/** `doing` is what this page is doing to the AWG, if anything. */
export function showStatus(status, doing) {
  const { simulated, identity, error } = status;
  const driven = simulated === undefined ? ["", "AWG"] : simulated ? ["simulated", "Simulated"] : ["real", "Real hardware"];
  put("awg-badge", "badge", status.export_only ? ["", "Export only"] : driven);
  byId("stop").parentElement.hidden = Boolean(status.export_only);
  put("awg-state", "state", stateWords(status, doing));
  put("awg-loaded", "loaded", loadedWords(status));
  byId("awg-badge").title = identity ?? "";
  const trouble = error ? `${sentence(error)} The outputs may be on.` : "";
  if (byId("awg-error").textContent !== trouble) fill(byId("awg-error"), trouble ? message("error", trouble) : null);
  document.title = status.state === "running" ? "Running – echodrive" : "echodrive";
}
