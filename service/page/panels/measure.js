// Acquires from the simulator, and sets a record over the prediction.

import { form as editorForm, storedExperiment } from "../editor/editor.js";
import { KINDS } from "../editor/sequence.js";
import { get, post } from "../lib/api.js";
import { byId, el, fill, message, tile, warnings } from "../lib/dom.js";
import { Form, KILOHERTZ, MICROSECONDS } from "../lib/form.js";
import { rounded, when, withError } from "../lib/numbers.js";
import { drawFit, scaleOf } from "../lib/plots.js";
import { onOpen } from "../lib/tabs.js";
import { refusal, report, run } from "../lib/tasks.js";
import { compared, datasets, loaded, serverRig } from "../state.js";
import { datasetPicker, refreshDatasets, rowOf } from "./datasets.js";

export const VERDICTS = { agrees: "Agrees", weaker: "Weaker", stronger: "Stronger", other_shape: "Another shape", no_echo: "No echo" };

const area = byId("measure-messages");
const acquiring = el("button", {}, "Acquire");
/** What is known about each dataset's recording, so that it is not carried over to another. */
const recordings = new Map();
let shownDataset = "";

const acquireForm = new Form(
  byId("acquire-form"),
  [
    {
      title: "Simulated digitiser",
      fields: [{ path: "averages", label: "Shots to average", type: "whole", initial: 1000, required: true }],
      extra: el("p", { class: "half" }, acquiring),
    },
  ],
  { onSubmit: () => run(acquiring, area, acquire, [acquireForm, picker, compareForm]) },
);

const picker = datasetPicker(byId("measure-data"), byId("measure"), area);

const compareForm = new Form(
  byId("compare-form"),
  [
    {
      title: "Comparison",
      fields: [
        { path: "against", label: "With the prediction for", options: [["form", "What the form shows"], ["loaded", "What the AWG has loaded"]], width: "full" },
        { path: "averages", label: "Shots in the record", type: "whole", placeholder: "1" },
        { path: "time_offset_s", label: "Time offset", ...MICROSECONDS, placeholder: "0" },
      ],
    },
    {
      title: "More about the record",
      folded: true,
      fields: [
        { path: "row", label: "Row", type: "text", placeholder: "0, 1, … or mean" },
        { path: "if_hz", label: "IF", ...KILOHERTZ, placeholder: "0" },
        { path: "delay_s", label: "Receiver delay", ...MICROSECONDS, placeholder: "fitted" },
        { path: "phase_deg", label: "Receiver phase", unit: "°", placeholder: "fitted" },
      ],
    },
  ],
  { onSubmit: () => run(byId("compare"), area, compare, [picker, compareForm, editorForm]) },
);

async function acquire() {
  const { averages } = acquireForm.read();
  const { running } = await get("v1/awg");
  const { id } = await post("v1/datasets", await post("v1/simulator/acquire", { averages }));
  recordings.set(id, { averages, against: loaded.value ? "loaded" : "form" });
  await refreshDatasets(id);
  if (loaded.value) await compare();
  if (!running) fill(area, message("warning", "The AWG is not running, so this record holds only noise. Upload and start first."));
}

async function compare() {
  const { dataset_id } = picker.read();
  const { against, row, ...options } = compareForm.read();
  recordings.set(dataset_id, { against, row, ...options });
  const experiment = against === "loaded" ? loaded.value : await storedExperiment();
  if (!experiment) throw refusal("Nothing is loaded. Compare with what the form shows, or upload first.");
  const comparison = await post(`v1/experiments/${experiment.id}/comparisons`, { dataset_id, row: rowOf(row), ...options });
  const { phase_deg, ...request } = comparison.request;
  const record = { label: `${KINDS[experiment.sequence.kind]}, ${when(comparison.created)}`, measured: { ...request, experiment_id: experiment.id } };
  compared.set([record, ...compared.value.filter(({ measured }) => measured.dataset_id !== dataset_id)]);
  showComparison(comparison, experiment);
}

export function showComparison(comparison, experiment) {
  const { verdict, measured_snr, snr_upper_limit, ratio, phase_deg, delay_s, curve } = comparison;
  const estimate = (found, unit) => withError(found?.value, found?.error, unit);
  const tiles = [
    tile("Measured SNR", measured_snr ? estimate(measured_snr) : `under ${rounded(snr_upper_limit, 2)}`, `predicted ${rounded(comparison.predicted_snr)}`),
    tile("Ratio", estimate(ratio), "measured / predicted"),
    tile("Reduced χ²", rounded(comparison.reduced_chi2, 3), "near 1 for pure noise"),
    tile("Receiver delay", estimate(delay_s, "s"), `phase ${estimate(phase_deg, "°")}`),
  ];
  const words = [el("strong", {}, `${VERDICTS[verdict]}. `), comparison.summary];
  const source = el("p", { class: "remark" }, `Compared with the ${KINDS[experiment.sequence.kind]} of ${when(experiment.created)} (${experiment.id}).`);
  fill(
    byId("measure-result"),
    el("div", { class: "stack" }, message(verdict === "agrees" ? "good" : "warning", words), el("dl", { class: "tiles" }, tiles), warnings(comparison.warnings), source),
  );
  byId("measure-figure").hidden = false;
  const [unit, scaled] = scaleOf(curve.time_s, "s");
  const parts = [["I", curve.i, curve.fitted_i], ["Q", curve.q, curve.fitted_q]];
  drawFit(byId("measure-plot"), `Time (${unit})`, curve.time_s.map(scaled), comparison.baseline_q ? parts : parts.slice(0, 1), "predicted");
}

datasets.watch(({ chosen }) => {
  if (chosen === shownDataset) return;
  shownDataset = chosen;
  compareForm.write(recordings.get(chosen) ?? {});
  fill(byId("measure-result"), el("p", { class: "empty" }, "Say how the record was taken, and press Compare."));
  byId("measure-figure").hidden = true;
});
serverRig.watch((rig) => (acquireForm.element.hidden = rig.awg.resource !== "simulated"));
onOpen("measure", () => refreshDatasets().catch((error) => report(error, area)));
