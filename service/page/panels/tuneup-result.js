// What a tune-up asks for, what each of its steps has found, and how it ended.

import { form, writeRequest } from "../editor/editor.js";
import { download, get } from "../lib/api.js";
import { byId, card, el, fill, message, table, tile, warnings } from "../lib/dom.js";
import { sentence } from "../lib/faults.js";
import { figure, when } from "../lib/numbers.js";
import { drawFit, scaleOf } from "../lib/plots.js";
import { deleteButton } from "../lib/stored.js";
import { openTab } from "../lib/tabs.js";
import { action, latestOnly, reportIn } from "../lib/tasks.js";
import { quantity, withError } from "../lib/units.js";
import { sequenceLabel } from "../names.js";
import { tuneup } from "../state.js";
import { estimate, termsOf, valueText } from "./calibrate-result.js";

const STATES = { computing: "Computing", waiting: "Waiting for a record", done: "Done", failed: "Failed", cancelled: "Cancelled" };

const part = (name) => byId(`tuneup-${name}`);
const [area, steps] = [part("messages"), part("steps")];
const nextSignal = latestOnly();
const introduction = [...part("result").children];

export const isOpen = (one) => ["computing", "waiting"].includes(one?.state);

const lastName = (path) => path.split(".").at(-1);
const titleOf = (number, name) => `${number}. ${termsOf(name)[0]}`;
const duration = (seconds) => (seconds < 120 ? quantity(seconds, "s", 3) : `${figure(seconds / 60)} min`);

function showNext({ state, next, progress }) {
  part("progress").hidden = state !== "computing";
  part("progress").value = progress.step_fraction;
  if (!next) return fill(part("next"), el("h2", {}, progress.records ? "Fitting the records, and choosing what comes next…" : "Computing…"));
  const points = next.request.scan?.values.length;
  const cost = `${points ? `A scan of ${points} points. ` : ""}Average it ${next.averages} times, which takes ${duration(next.spectrometer_time_s)}.`;
  fill(part("next"), el("h2", {}, `Next: ${titleOf(next.number, next.name)}`), el("p", {}, next.why), el("p", { class: "quiet" }, cost));
}

function stateTiles({ state, progress, spectrometer_time_s, result }) {
  return el(
    "dl",
    { class: "tiles" },
    tile("State", result?.fell_short ? "Done, but fell short" : STATES[state]),
    tile("Records taken", String(progress.records), isOpen({ state }) && `about ${Math.round(100 * progress.fraction)} % of the way`),
    tile("Spectrometer time", duration(progress.spectrometer_time_s), `of at most ${duration(spectrometer_time_s)}`),
    result && tile("Single-shot SNR", withError(result.measured_snr, result.measured_snr_error), `${figure(result.predicted_snr)} was predicted`),
  );
}

function trouble({ state, error, failure }) {
  if (!error) return null;
  const detail = sentence(error.detail.replace(/^dataset_id: /, ""));
  if (state === "waiting") return message("warning", `The record was not taken. ${detail} You can send another.`);
  return message("error", [detail, failure?.needed_time_s && ` A spectrometer time of ${quantity(failure.needed_time_s, "s", 2)} would do.`]);
}

function resultCard({ id, result }) {
  const { rig_changes, sequence, values, errors, start_values, inseparable } = result;
  const use = () => {
    writeRequest({ sequence, rig: rig_changes, relaxation: true });
    openTab("predict");
  };
  const buttons = [
    action("Use the rig and the sequence", area, use, { forms: [form], look: "primary" }),
    action("Download the rig file", area, () => download(`v1/tuneups/${id}/rig`, "tuned-rig.toml")),
  ];
  const rows = Object.keys(errors).map((path) => {
    const name = lastName(path);
    return [termsOf(name)[0], el("span", { class: "quiet" }, path), valueText(name, start_values[path]), valueText(name, values[path], errors[path])];
  });
  const designed = `The designed ${sequenceLabel(sequence)} has τ = ${quantity(sequence.tau_s, "s")} and repeats at ${quantity(sequence.repetition_rate_hz, "Hz")}.`;
  const remarks = [`Errors are one standard deviation. The server's own rig stays as it is. ${designed}`, ...inseparable.map(({ fields, why }) => `${fields.join(", ")}: ${why}`)];
  const changes = table(["", "Field", "Before", "Measured"], rows);
  return card("The calibrated rig", buttons, warnings(result.warnings), changes, remarks.map((text) => el("p", { class: "remark" }, text)));
}

function deleting({ id, created }) {
  const afterwards = () => {
    if (tuneup.value?.id === id) tuneup.set(null);
    part("list").focus();
  };
  const lines = ["Its report and its rig file go with it. Its experiments and datasets stay."];
  const deletion = { path: `v1/tuneups/${id}?erase=true`, what: `the tune-up of ${when(created)}`, lines, afterwards };
  return el("p", {}, deleteButton(area, () => deletion, { label: "Delete the tune-up", look: "link small" }));
}

function addStep({ name, why, summary, findings, plot }, number) {
  const drawing = el("div", { class: "plot" });
  const found = el("dl", { class: "estimates" }, findings.map((one) => estimate(lastName(one.name), one.value, one.error)));
  steps.prepend(card(titleOf(number, name), null, el("p", { class: "remark" }, why), drawing, el("p", {}, summary), found));
  const [, label, base] = /^(.*) \((s|Hz|V)\)$/.exec(plot.x_label) ?? [];
  const [unit, scaled] = scaleOf(plot.x, base);
  drawFit(drawing, base ? `${label} (${unit})` : plot.x_label, plot.x.map(scaled), [["", plot.measured, plot.fitted]], "fitted", plot.y_label);
}

async function showSteps({ id }, signal) {
  const report = await get(`v1/tuneups/${id}/report`, signal);
  report.steps.forEach((step, place) => place >= steps.children.length && addStep(step, place + 1));
}

tuneup.watch((now, before) => {
  if (now) showNext(now);
  const essence = (one) => JSON.stringify([one?.id, one?.state, one?.progress.records, one?.error]);
  if (essence(now) === essence(before)) return;
  const signal = nextSignal();
  fill(part("result"), now ? [stateTiles(now), trouble(now), now.result && resultCard(now), !isOpen(now) && deleting(now)] : introduction);
  if (now?.id !== before?.id) {
    steps.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
    fill(steps);
  }
  if (now) showSteps(now, signal).catch(reportIn(area));
});
