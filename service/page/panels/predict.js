// The live preview of the form.

import { form, onEdit, readRequest, suitButton } from "../editor/editor.js";
import { storedExperiment } from "../editor/experiment.js";
import { patiently, pause, post } from "../lib/api.js";
import { button, byId, el, fill, message, tile, warnings } from "../lib/dom.js";
import { withItemTitles } from "../lib/faults.js";
import { figure, percent, rounded } from "../lib/numbers.js";
import { same } from "../lib/paths.js";
import { action, latestOnly, report } from "../lib/tasks.js";
import { quantity } from "../lib/units.js";
import { holdsEcho, snrLabel } from "../names.js";
import { preview, serverRig } from "../state.js";
import { exportButtons } from "./exports.js";
import { drawEcho, drawShot, pulseNames } from "./predict-plots.js";
import { drawScan } from "./scan-plots.js";

const TYPING_S = 0.2;
const SLOW_MS = 1200;
const MOST_CHIRPS = 12;
const status = byId("predict-status");
const area = byId("predict-messages");
const nextSignal = latestOnly();

function whyNoEcho({ timing, rig: { spins } }) {
  const faded = spins.t2_s && timing.tau_s > spins.t2_s;
  return `This sequence leaves no echo. ${faded ? `τ is ${rounded(timing.tau_s / spins.t2_s, 2)} times T2.` : "Check its pulses, its windows and the line's centre."}`;
}

function adiabaticities(found) {
  const names = pulseNames(found);
  const chirps = new Set(found.timing.pulses.flatMap(({ adiabaticity }, k) => (adiabaticity == null ? [] : `${names[k]} ${rounded(adiabaticity, 3)}`)));
  return chirps.size ? [`Adiabaticity: ${[...chirps].slice(0, MOST_CHIRPS).join(", ")}${chirps.size > MOST_CHIRPS ? ", …" : "."}`] : [];
}

function render(found) {
  const { prediction, waveform, timing, square, ideal, rig } = found;
  const share = (outcome) => ([outcome, ideal].every((one) => one && holdsEcho(one.prediction)) ? `${percent(outcome.prediction.snr / ideal.prediction.snr)} of ideal` : null);
  const echoes = timing.windows_s.length;
  const heard = prediction && holdsEcho(prediction);
  const photons = rig.resonator.max_photons;
  fill(byId("predict-figures"), [
    tile(echoes > 1 ? `SNR of ${echoes} echoes` : "SNR per shot", snrLabel(prediction), prediction ? share(found) : "not predicted"),
    tile("SNR in 1 s", heard ? figure(prediction.snr_per_root_s) : "–", heard && prediction.spins_per_root_hz ? `${rounded(prediction.spins_per_root_hz, 2)} spins/√Hz` : null),
    tile("Square pulses", snrLabel(square?.prediction), share(square)),
    tile("Ideal pulses", snrLabel(ideal?.prediction), "perfect rotations"),
    tile("Peak drive", quantity(waveform.peak_power_w, "W", 3), `${rounded(waveform.peak_volts, 3)} of ${rounded(rig.awg.max_volts)} V`),
    tile("Peak B1", quantity(waveform.peak_b1_mt, "mT", 3), `${rounded(waveform.peak_photons, 3)} photons${photons ? `, limit ${rounded(photons)}` : ""}`),
    tile("Shot", quantity(timing.duration_s, "s"), `duty ${rounded(100 * waveform.duty_cycle, 2)} %`),
  ]);
  const ofSquare = (square?.warnings ?? []).filter((text) => !found.warnings.includes(text));
  const notes = [...adiabaticities(found), ...found.notes, ...ofSquare.map((text) => `With square pulses: ${text}`)];
  const lost = echoes > 0 && prediction && !heard && !found.scan && message("warning", whyNoEcho(found), suitButton());
  const titled = (text) => withItemTitles(text, form.sections);
  fill(byId("predict-warnings"), lost, warnings(found.warnings.map(titled)), notes.map((text) => el("p", { class: "remark" }, titled(text))));
  drawScan(found);
  drawShot(found);
  drawEcho(found);
}

async function update() {
  const signal = nextSignal();
  preview.set(undefined);
  await pause(TYPING_S);
  if (signal.aborted) return;
  const say = (text) => () => signal.aborted || fill(status, message("info", text));
  const slow = setTimeout(say("Computing…"), SLOW_MS);
  try {
    const request = readRequest();
    const found = await patiently(() => post("v1/previews", request, signal), say("The service is busy. Waiting for it…"));
    if (signal.aborted) return;
    fill(status);
    render(found);
    preview.set(found);
  } catch (error) {
    if (signal.aborted) return;
    preview.set(null);
    report(error, status, [form]);
    if (error.status !== 422) status.firstChild.append(button("Try again", update, "link"));
  } finally {
    clearTimeout(slow);
  }
}

async function save() {
  const { id } = await storedExperiment();
  fill(area, message("good", `It is in the history as ${id}.`));
}

fill(byId("predict-actions"), action("Save to history", area, save, { forms: [form] }), exportButtons(area, storedExperiment, readRequest, [form]));

preview.watch((found) => byId("prediction").classList.toggle("stale", !found));
onEdit(() => fill(area));
onEdit(update);

// A service that comes back may have another rig.
serverRig.watch((rig, before) => before && !same(before, rig) && update());
