// Runs a design as a job, and follows it, also across a reload.

import { form as editorForm, readRequest, usesDesign } from "../editor/editor.js";
import { Problem, get, patiently, pause, post, remove } from "../lib/api.js";
import { byId, fill, message } from "../lib/dom.js";
import { Form } from "../lib/form.js";
import { rounded, when } from "../lib/numbers.js";
import { StoredList } from "../lib/stored.js";
import { onOpen } from "../lib/tabs.js";
import { reportIn, run } from "../lib/tasks.js";
import { designLabel } from "../names.js";
import { designs, suggested } from "../state.js";
import { SECTIONS } from "./design-fields.js";
import { showMaps, showPulses } from "./design-plots.js";
import { showFigures } from "./design-result.js";

const JOB = "echodrive.design-job";
const POLL_S = 0.3;
/** Left empty, these take the values that suit the rig. */
const SUGGESTED = ["max_duration_s", "offset_range_hz", "coupling_spread"];

const [area, progress, cancel] = ["messages", "progress", "cancel"].map((name) => byId(`design-${name}`));
const form = new Form(byId("design-form"), SECTIONS, { onSubmit: () => asDesign(submit) });
const asDesign = (work) => run(byId("design-run"), area, work, [form, editorForm]);
const complain = reportIn(area);
let cancelling = false;

const merit = (item) => (item.goal === "rotation" ? `F = ${rounded(item.fidelity)}` : `SNR ${rounded(item.snr)}`);

const stored = new StoredList({
  path: "v1/designs",
  limit: 500,
  labelOf: (item) => `${designLabel(item)}, ${merit(item)}, ${when(item.created)}`,
  select: byId("design-list"),
  result: byId("design-result"),
  figures: [byId("design-pulses"), byId("design-maps")],
  area,
  show,
  onList: (items) => designs.set(items),
});

/** A design that fell short has no id: it is not stored, so it can only be looked at. */
async function show(design, signal) {
  const lines = () => ["Stored experiments keep their copy of its pulses.", ...(usesDesign(design.id) ? ["The form uses it, and will need another shape."] : [])];
  showFigures(design, design.id && stored.deleteButton(design.id, `“${designLabel(design)}”`, lines));
  await showPulses(design, signal);
  if (design.id) await showMaps(design, signal);
}

async function submit() {
  const { objective, ...fields } = form.read();
  const { rig, relaxation, sequence } = readRequest();
  // The most sensitive sequence has a rate of its own, and is always for relaxing spins in the steady state.
  const shots = objective === "sensitivity" ? {} : { relaxation, repetition_rate_hz: sequence.repetition_rate_hz, initial_state: sequence.initial_state };
  const echo = { goal: "echo", objective, ...shots };
  const empty = form.shown.filter(({ path }) => SUGGESTED.includes(path) && !(path in fields));
  const suggestion = empty.length && (await patiently(() => post("v1/rig/suggested", { rig })));
  for (const { path } of empty) fields[path] = suggestion[path];
  const job = await post("v1/designs", { ...(objective === "rotation" ? { goal: "rotation" } : echo), ...fields, rig });
  sessionStorage.setItem(JOB, job.id);
  await follow(job);
}

function showProgress({ state, progress: { fraction, iteration, best_value } }) {
  const searching = iteration == null ? "Starting…" : `Iteration ${iteration}. The optimiser's best so far: ${rounded(best_value)}`;
  progress.querySelector("progress").value = fraction;
  fill(progress.querySelector("p"), cancelling ? "Keeping the best so far…" : state === "queued" ? "Waiting for other jobs…" : searching);
}

async function follow(job) {
  cancelling = progress.hidden = cancel.hidden = false;
  try {
    while (["queued", "running"].includes(job.state)) {
      showProgress(job);
      await pause(POLL_S);
      job = await get(`v1/jobs/${job.id}`).catch((error) => ([0, 429].includes(error.status) ? job : Promise.reject(error)));
    }
  } finally {
    if (document.activeElement === cancel) byId("design-run").focus();
    progress.hidden = cancel.hidden = true;
    sessionStorage.removeItem(JOB);
  }
  if (job.state === "cancelled") fill(area, message("info", job.result ? "Cancelled. The best so far is stored." : "Cancelled."));
  if (job.result) await stored.present(job.result);
  if (job.error) throw new Problem(job.error);
}

cancel.addEventListener("click", () => {
  cancelling = true;
  remove(`v1/jobs/${sessionStorage.getItem(JOB)}`).catch(complain);
});
suggested.watch((found) => SUGGESTED.forEach((path) => form.field(path).suggest(found?.[path])));
onOpen("design", () => stored.refresh().catch(complain));

export function startDesigns() {
  stored.refresh().catch(complain);
  const id = sessionStorage.getItem(JOB);
  if (id) asDesign(() => follow({ id, state: "queued", progress: { fraction: 0 } }));
}
