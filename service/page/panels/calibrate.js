// Fits a dataset, or fits the rig to compared records.

import { form as editorForm, readRequest } from "../editor/editor.js";
import { storedExperiment } from "../editor/experiment.js";
import { post } from "../lib/api.js";
import { byId, el, fill, message } from "../lib/dom.js";
import { Form } from "../lib/form.js";
import { when } from "../lib/numbers.js";
import { StoredList } from "../lib/stored.js";
import { onOpen } from "../lib/tabs.js";
import { refusal, reportIn, run } from "../lib/tasks.js";
import { compared, loaded } from "../state.js";
import { FITS, sectionsWith } from "./calibrate-fields.js";
import { showCalibration } from "./calibrate-result.js";
import { datasetPicker, refreshDatasets, rowOf } from "./datasets.js";

const area = byId("calibrate-messages");
const records = el("div", { class: "stack" });
const picker = datasetPicker(byId("calibrate-data"), byId("calibrate"), area);
const form = new Form(byId("calibrate-form"), sectionsWith(records), {
  onChange: () => (byId("calibrate-data").hidden = form.field("kind").input.value === "rig"),
  onSubmit: () => run(byId("fit"), area, fit, byId("calibrate-data").hidden ? [form, editorForm] : [form, picker, editorForm]),
});

const stored = new StoredList({
  path: "v1/calibrations",
  limit: 200,
  labelOf: ({ kind, created }) => `${FITS[kind]}, ${when(created)}`,
  select: byId("calibration-list"),
  result: byId("calibrate-result"),
  figures: [byId("calibrate-figure")],
  area,
  show: (found) => showCalibration(found, stored.deleteButton(found.id, `the calibration of ${when(found.created)}`, () => ["Its dataset stays."])),
});

function listRecords(all) {
  const boxes = all.map(({ label }, place) => el("label", {}, el("input", { type: "checkbox", checked: place === 0 }), " ", label));
  fill(records, boxes.length ? boxes : el("p", { class: "remark" }, "None yet. Compare a record under Measure first."));
}

async function scanId(choice) {
  if (choice === "loaded" && !loaded.value) throw refusal("Nothing is loaded. Choose the scan in the form, or upload first.");
  return choice && (choice === "loaded" ? loaded.value : await storedExperiment()).id;
}

async function requestOfForm() {
  const { free, rows, baseline, experiment_id, ...fields } = form.read();
  const chosen = { rows: rowOf(rows), ...(baseline === false && { baseline }) };
  if (fields.kind !== "rig") return { ...fields, ...picker.read(), ...chosen, experiment_id: await scanId(experiment_id) };
  const boxes = records.querySelectorAll("input");
  const [first, ...more] = compared.value.filter((_, place) => boxes[place].checked).map(({ measured }) => measured);
  if (!first) throw refusal("Tick at least one compared record.");
  return { ...fields, ...first, more, fields: Object.keys(free).filter((name) => free[name]) };
}

async function fit() {
  const request = { ...(await requestOfForm()), rig: readRequest().rig };
  fill(area, message("info", "Fitting…"));
  const calibration = await post("v1/calibrations", request);
  fill(area);
  await stored.present(calibration);
}

onOpen("calibrate", () => Promise.all([refreshDatasets(), stored.refresh()]).catch(reportIn(area)));
compared.watch(listRecords);
listRecords([]);
