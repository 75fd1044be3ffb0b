// Acquires from the simulator, and sets a record over the prediction.

import { form as editorForm } from "../editor/editor.js";
import { storedExperiment } from "../editor/experiment.js";
import { get, post } from "../lib/api.js";
import { byId, el, fill, message } from "../lib/dom.js";
import { Form } from "../lib/form.js";
import { when } from "../lib/numbers.js";
import { onOpen, openTab } from "../lib/tabs.js";
import { refusal, reportIn, run } from "../lib/tasks.js";
import { sequenceLabel } from "../names.js";
import { compared, datasets, loaded, serverRig } from "../state.js";
import { RECORD, datasetLabel, datasetPicker, refreshDatasets, rowOf } from "./datasets.js";
import { clearComparison, showComparison } from "./measure-result.js";

const area = byId("measure-messages");
const acquiring = el("button", {}, "Acquire");
/** What is known about each dataset's recording, so that it is not carried over to another. */
const recordings = new Map();

const acquireForm = new Form(
  byId("acquire-form"),
  [
    {
      title: "Simulated digitiser",
      fields: [{ path: "averages", label: "Shots to average", type: "whole", initial: 1000, required: true, hint: "Of a scan: the passes through it." }],
      extra: el("p", { class: "half" }, acquiring),
    },
  ],
  { onSubmit: () => run(acquiring, area, acquire, [acquireForm, picker, compareForm]) },
);

const picker = datasetPicker(byId("measure-data"), byId("measure"), area);

const noiseChoices = () => [["", "None"], ...datasets.value.items.map((item) => [item.id, datasetLabel(item)])];

const compareForm = new Form(
  byId("compare-form"),
  [
    {
      title: "Comparison",
      fields: [
        { path: "against", label: "With the prediction for", options: [["form", "What the form shows"], ["loaded", "What the AWG has loaded"]], width: "full" },
        { path: "averages", label: "Shots in the record", type: "whole", placeholder: "1", hint: "Of a scan: the passes through it." },
        RECORD.timeOffset,
      ],
    },
    {
      title: "More about the record",
      folded: true,
      fields: [
        { ...RECORD.row, hint: "Of a scan: one point, to compare its echo in full." },
        RECORD.timeZero,
        RECORD.intermediate,
        RECORD.delay,
        { path: "phase_deg", label: "Receiver phase", unit: "°", placeholder: "fitted" },
        { path: "noise_per_root_hz", label: "Noise", unit: "/√Hz", placeholder: "measured" },
        { path: "cause_search_s", label: "Time to seek causes", unit: "s", placeholder: "60" },
        { path: "noise_dataset_id", label: "Record without spins", options: noiseChoices, width: "full" },
        RECORD.swap,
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

/** With the experiment that is given, or else with the one that the form chooses. */
async function compare(given) {
  const { dataset_id } = picker.read();
  const { against, row, ...options } = compareForm.read();
  recordings.set(dataset_id, { against, row, ...options });
  const experiment = given ?? (against === "loaded" ? loaded.value : await storedExperiment());
  if (!experiment) throw refusal("Nothing is loaded. Compare with what the form shows, or upload first.");
  const comparison = await post(`v1/experiments/${experiment.id}/comparisons`, { dataset_id, row: rowOf(row), ...options });
  const { phase_deg, noise_dataset_id, cause_search_s, ...request } = comparison.request;
  const label = `${sequenceLabel(experiment.sequence)}, ${when(comparison.created)}`;
  const record = { id: comparison.id, label, measured: { ...request, experiment_id: experiment.id } };
  compared.set([record, ...compared.value.filter(({ measured }) => measured.dataset_id !== dataset_id)]);
  showComparison(comparison, experiment, tryCause);
}

/** Mends a mistake in the request, and compares again. */
async function tryCause({ field, suggested }, experiment) {
  compareForm.write({ ...compareForm.read(), [field]: suggested });
  await compare(experiment);
}

/** Shows a stored comparison, with its dataset chosen. */
export async function openComparison(comparison, experiment) {
  const { dataset_id, ...options } = comparison.request;
  if (!recordings.has(dataset_id)) recordings.set(dataset_id, options);
  await refreshDatasets(dataset_id);
  openTab("measure");
  fill(area);
  showComparison(comparison, experiment, tryCause);
}

clearComparison();
datasets.watch(({ chosen }, before) => {
  compareForm.renewOptions();
  if (chosen === before.chosen) return;
  compareForm.write(recordings.get(chosen) ?? {});
  clearComparison();
});
serverRig.watch((rig) => (acquireForm.element.hidden = rig.awg.resource !== "simulated"));
onOpen("measure", () => refreshDatasets().catch(reportIn(area)));
