// A finished design: its figures, and the way into the form.

import { form, readRequest, writeRequest } from "../editor/editor.js";
import { byId, card, el, fill, table, warnings } from "../lib/dom.js";
import { percent, rounded } from "../lib/numbers.js";
import { openTab } from "../lib/tabs.js";
import { action, refusal } from "../lib/tasks.js";
import { quantity } from "../lib/units.js";
import { designLabel } from "../names.js";
import { reference } from "./design-plots.js";

const sensitive = (design) => design.request?.objective === "sensitivity";
const meritOf = ({ figures }, design) => (sensitive(design) ? figures.snr_per_root_s : figures.snr);

const COLUMNS = [
  ["SNR in 1 s", ({ figures }, design) => sensitive(design) && rounded(figures.snr_per_root_s)],
  ["SNR", ({ figures }) => figures.snr && rounded(figures.snr)],
  ["Relative", (judged, design) => judged.figures.snr && percent(meritOf(judged, design) / meritOf(design, design))],
  ["Rate", ({ sequence }, design) => sensitive(design) && quantity(sequence.repetition_rate_hz, "Hz")],
  ["Echoes", ({ sequence }, design) => (sequence?.echoes || sensitive(design)) && String(sequence.echoes ?? 1)],
  ["Spins/√Hz", ({ figures }, design) => sensitive(design) && figures.spins_per_root_hz && rounded(figures.spins_per_root_hz, 3)],
  ["Worst SNR", ({ figures }) => figures.worst_snr && rounded(figures.worst_snr)],
  ["Spins for SNR 1", ({ figures }, design) => !sensitive(design) && figures.min_spins && rounded(figures.min_spins, 3)],
  ["Fidelity", ({ figures }) => figures.fidelity && rounded(figures.fidelity, 5)],
  ["Worst fidelity", ({ figures }) => figures.worst_fidelity && rounded(figures.worst_fidelity, 5)],
  ["Length", ({ pulse }) => pulse && quantity(pulse.duration_s, "s")],
  ["Excite", ({ sequence }) => sequence && quantity(sequence.excite.duration_s, "s")],
  ["Refocus", ({ sequence }) => sequence && quantity(sequence.refocus.duration_s, "s")],
  ["First τ", ({ sequence }) => sequence?.first_tau_s && quantity(sequence.first_tau_s, "s")],
  ["τ", ({ sequence }) => sequence && quantity(sequence.tau_s, "s")],
  ["Peak", ({ figures }) => `${rounded(figures.peak_volts, 3)} V`],
];

/** A pair brings its timing with it, since it was designed for that. The form's rig stays, and its phase cycle unless the pair has one. */
function usePair(design) {
  const { sequence, rig } = readRequest();
  const pulses = { excite: reference(design, "excite"), refocus: reference(design, "refocus") };
  const phase_cycle = design.sequence.phase_cycle ?? (typeof sequence.phase_cycle === "string" ? sequence.phase_cycle : null);
  writeRequest({ sequence: { ...design.sequence, ...pulses, phase_cycle }, rig, relaxation: design.request.relaxation });
}

function useRotation(design, place) {
  const request = readRequest();
  if (!request.sequence[place]) throw refusal("In this kind of sequence, choose this design as a pulse's shape.");
  writeRequest({ ...request, sequence: { ...request.sequence, [place]: reference(design) } });
}

function useButtons(design) {
  const use = (label, work) => {
    const chosen = async () => {
      work();
      openTab("predict");
    };
    return action(label, byId("design-messages"), chosen, { forms: [form], look: "primary" });
  };
  if (design.sequence) return use("Use in the form", () => usePair(design));
  return [use("Use to excite", () => useRotation(design, "excite")), use("Use to refocus", () => useRotation(design, "refocus"))];
}

export function showFigures(design, deleting) {
  const rows = [["This design", design], ...Object.entries(design.baselines).map(([shape, judged]) => [`Best ${shape}`, judged])];
  const columns = COLUMNS.filter(([, read]) => read(design, design));
  const title = design.id ? designLabel(design) : "The best that was found, which is not stored";
  const figures = table(["", ...columns.map(([label]) => label)], rows.map(([label, judged]) => [label, ...columns.map(([, read]) => read(judged, design) || "–")]));
  const { window_s, repetition_rate_hz, initial_state } = design.sequence ?? {};
  const shot = design.sequence && el("p", { class: "remark" }, `Window ${quantity(window_s, "s")}, repeated at ${quantity(repetition_rate_hz, "Hz")}, initial state ${initial_state}.`);
  fill(byId("design-result"), card(title, design.id && [useButtons(design), deleting], figures, shot, warnings(design.warnings)));
  byId("design-pulses").hidden = byId("design-maps").hidden = true;
}
