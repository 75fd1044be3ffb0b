// Runs a design as a job, and follows it, also across a reload.

import { form as editorForm, readRequest } from "../editor/editor.js";
import { designLabel } from "../editor/sequence.js";
import { Problem, get, pause, post, remove } from "../lib/api.js";
import { byId, fill, message, setOptions } from "../lib/dom.js";
import { Form, KILOHERTZ, MICROSECONDS, PERCENT } from "../lib/form.js";
import { rounded, when } from "../lib/numbers.js";
import { onOpen } from "../lib/tabs.js";
import { latestOnly, report, run } from "../lib/tasks.js";
import { designs } from "../state.js";
import { showFigures, showMaps } from "./design-result.js";

const JOB = "echodrive.design-job";
const POLL_S = 0.3;
const AIMS = [
  ["snr", "A pair for the highest echo SNR"],
  ["train", "A pair for the best CPMG train"],
  ["min_spins", "A pair that detects the fewest spins"],
  ["rotation", "One universal rotation"],
];

const aimIs = (...aims) => (chosen) => aims.includes(chosen("objective"));
const rotation = aimIs("rotation");

const SECTIONS = [
  {
    title: "Goal",
    fields: [
      { path: "objective", label: "Find", options: AIMS, width: "full" },
      { path: "max_duration_s", label: "Longest pulse", ...MICROSECONDS, initial: 10e-6 },
      { path: "bandwidth_hz", label: "Bandwidth ±", ...KILOHERTZ, placeholder: "any", when: (chosen) => !rotation(chosen) || chosen("family") === "drive" },
      { path: "tau_s", label: "τ", ...MICROSECONDS, placeholder: "chosen", when: aimIs("snr", "min_spins") },
      { path: "window_s", label: "Window", ...MICROSECONDS, placeholder: "chosen", when: aimIs("snr", "min_spins") },
      { path: "min_snr", label: "Lowest SNR", required: true, when: aimIs("min_spins") },
      { path: "train_s", label: "Train", ...MICROSECONDS, placeholder: "2 T2", when: aimIs("train") },
      { path: "dead_time_s", label: "Dead time", ...MICROSECONDS, placeholder: "0", when: aimIs("train") },
      { path: "max_echoes", label: "Most echoes", type: "whole", placeholder: "1000", when: aimIs("train") },
      { path: "family", label: "Family", options: [["drive", "Free drive"], ["fourier", "Fourier phase"]], when: rotation },
      { path: "angle_deg", label: "Angle", unit: "°", placeholder: "180", when: rotation },
      { path: "phase_deg", label: "Phase", unit: "°", placeholder: "90", when: rotation },
      { path: "offset_range_hz", label: "Offsets ±", ...KILOHERTZ, placeholder: "κ/4π", when: rotation },
      { path: "coupling_spread", label: "Couplings ±", ...PERCENT, placeholder: "the rig's", when: rotation },
      { path: "min_fidelity", label: "Lowest fidelity", placeholder: "0.9", when: rotation },
      { path: "centred", label: "Act at the centre, as an echo needs", type: "check", initial: true, when: rotation },
      { path: "name", label: "Name", type: "text", placeholder: "none", width: "full" },
    ],
  },
  {
    title: "Errors to bear, each ±",
    fields: [
      { path: "robust.kappa_fraction", label: "κ", ...PERCENT, placeholder: "0", width: "third" },
      { path: "robust.drive_fraction", label: "Drive", ...PERCENT, placeholder: "0", width: "third" },
      { path: "robust.detuning_hz", label: "Detuning", ...KILOHERTZ, placeholder: "0", width: "third" },
    ],
  },
  {
    title: "Search",
    folded: true,
    fields: [
      { path: "seed", label: "Seed", type: "whole", placeholder: "0", width: "third" },
      { path: "starts", label: "Starts", type: "whole", placeholder: "chosen", width: "third" },
      { path: "time_budget_s", label: "Budget", unit: "s", placeholder: "300", width: "third" },
    ],
  },
];

const [area, list, progress, cancel] = ["messages", "list", "progress", "cancel"].map((name) => byId(`design-${name}`));
const form = new Form(byId("design-form"), SECTIONS, { onSubmit: () => asDesign(submit) });
const asDesign = (work) => run(byId("design-run"), area, work, [form, editorForm]);
const nextSignal = latestOnly();
let cancelling = false;

async function refreshList(chosen) {
  const { items } = await get("v1/designs?limit=500");
  const merit = (item) => (item.goal === "rotation" ? `F = ${rounded(item.fidelity)}` : `SNR ${rounded(item.snr)}`);
  const options = items.map((item) => [item.id, `${designLabel(item)}, ${merit(item)}, ${when(item.created)}`]);
  setOptions(list, [["", items.length ? "Choose one" : "None yet"], ...options], chosen);
  designs.set(items);
}

async function submit() {
  const { objective, ...fields } = form.read();
  const { rig, relaxation, sequence } = readRequest();
  const echo = { goal: "echo", objective, relaxation, repetition_rate_hz: sequence.repetition_rate_hz };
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
  const signal = nextSignal();
  if (job.state === "cancelled") fill(area, message("info", job.result ? "Cancelled. The best so far is stored." : "Cancelled."));
  await refreshList(job.result?.id ?? "");
  if (job.result) showFigures(job.result);
  if (job.error) throw new Problem(job.error);
  if (job.result) await showMaps(job.result, signal);
}

async function showChosen() {
  const signal = nextSignal();
  if (!list.value) return;
  fill(area);
  const design = await get(`v1/designs/${list.value}`, signal);
  showFigures(design);
  await showMaps(design, signal);
}

const complain = (error) => report(error, area);

cancel.addEventListener("click", () => {
  cancelling = true;
  remove(`v1/jobs/${sessionStorage.getItem(JOB)}`).catch(complain);
});
list.addEventListener("change", () => showChosen().catch(complain));
onOpen("design", () => refreshList().catch(complain));

export function startDesigns() {
  refreshList().catch(complain);
  const id = sessionStorage.getItem(JOB);
  if (id) asDesign(() => follow({ id, state: "queued", progress: { fraction: 0 } }));
}
