// The live preview of the form.

import { form, onEdit, readRequest } from "../editor/editor.js";
import { storedExperiment } from "../editor/experiment.js";
import { patiently, pause, post } from "../lib/api.js";
import { button, byId, el, fill, message, tile, warnings } from "../lib/dom.js";
import { withItemTitles } from "../lib/faults.js";
import { figure, percent, rounded, si } from "../lib/numbers.js";
import { same } from "../lib/paths.js";
import { action, latestOnly, report } from "../lib/tasks.js";
import { preview, serverRig } from "../state.js";
import { exportButtons } from "./exports.js";
import { drawEcho, drawShot } from "./predict-plots.js";

const TYPING_S = 0.2;
const SLOW_MS = 1200;
const status = byId("predict-status");
const area = byId("predict-messages");
const nextSignal = latestOnly();

function render(found) {
  const { prediction, waveform, timing, square, ideal, rig } = found;
  const perfect = ideal?.prediction.snr;
  const share = (snr) => (perfect > 1e-6 * prediction.ideal_snr ? `${percent(snr / perfect)} of ideal` : null);
  const echoes = prediction.echoes.length;
  const photons = rig.resonator.max_photons;
  fill(byId("predict-figures"), [
    tile(echoes > 1 ? `SNR of ${echoes} echoes` : "SNR per shot", figure(prediction.snr), share(prediction.snr)),
    tile("Square pulses", figure(square?.prediction.snr), square && share(square.prediction.snr)),
    tile("Ideal pulses", figure(perfect), "perfect rotations"),
    tile("Peak drive", `${rounded(waveform.peak_volts, 3)} V`, `limit ${rounded(rig.awg.max_volts)} V`),
    tile("Peak photons", rounded(waveform.peak_photons, 3), photons ? `limit ${rounded(photons)}` : "no limit"),
    tile("Shot", si(timing.duration_s, "s"), `duty cycle ${rounded(100 * waveform.duty_cycle, 2)} %`),
  ]);
  const ofSquare = (square?.warnings ?? []).filter((text) => !found.warnings.includes(text));
  const notes = [...found.notes, ...ofSquare.map((text) => `With square pulses: ${text}`)];
  const titled = (text) => withItemTitles(text, form.sections);
  fill(byId("predict-warnings"), warnings(found.warnings.map(titled)), notes.map((text) => el("p", { class: "remark" }, titled(text))));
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
