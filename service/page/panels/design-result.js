// A finished design: its figures, its maps, and the way into the form.

import { form, readRequest, writeRequest } from "../editor/editor.js";
import { patiently, post } from "../lib/api.js";
import { byId, card, fill, table, warnings } from "../lib/dom.js";
import { percent, rounded, si } from "../lib/numbers.js";
import { axis, draw, heading } from "../lib/plots.js";
import { openTab } from "../lib/tabs.js";
import { action, refusal } from "../lib/tasks.js";
import { designLabel } from "../names.js";

const COLUMNS = [
  ["SNR", ({ figures }) => figures.snr && rounded(figures.snr)],
  ["Relative", ({ figures }, design) => figures.snr && percent(figures.snr / design.figures.snr)],
  ["Echoes", ({ sequence }) => sequence?.echoes && String(sequence.echoes)],
  ["Worst SNR", ({ figures }) => figures.worst_snr && rounded(figures.worst_snr)],
  ["Spins for SNR 1", ({ figures }) => figures.min_spins && rounded(figures.min_spins, 3)],
  ["Fidelity", ({ figures }) => figures.fidelity && rounded(figures.fidelity, 5)],
  ["Worst fidelity", ({ figures }) => figures.worst_fidelity && rounded(figures.worst_fidelity, 5)],
  ["Length", ({ sequence, pulse }) => si((pulse ?? sequence.refocus).duration_s, "s")],
  ["Peak", ({ figures }) => `${rounded(figures.peak_volts, 3)} V`],
  ["Initial state", ({ sequence }) => sequence?.initial_state],
];

const reference = (design, role) => ({ shape: "design", design: design.id, role, phase_deg: (design.pulse ?? design.sequence[role]).phase_deg });

/** A pair brings its timing with it, since it was designed for that. The form's rig and phase cycle stay. */
function usePair(design) {
  const { sequence, rig } = readRequest();
  const pulses = { excite: reference(design, "excite"), refocus: reference(design, "refocus") };
  const phase_cycle = typeof sequence.phase_cycle === "string" ? sequence.phase_cycle : null;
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
  fill(byId("design-result"), card(title, design.id && [useButtons(design), deleting], figures, warnings(design.warnings)));
  byId("design-maps").hidden = true;
}

/** Each is [title, figure, request]. */
function mapsOf(design) {
  if (design.sequence) {
    return [
      ["Exciting pulse: excitation", "excitation", { pulse: reference(design, "excite") }],
      ["Refocusing pulse: inversion", "inversion", { pulse: reference(design, "refocus") }],
    ];
  }
  const { angle_deg, phase_deg, centred } = design.request;
  const pulses = [["This design", reference(design)], ["Best bump", design.baselines.bump?.pulse]].filter(([, pulse]) => pulse);
  return pulses.map(([name, pulse]) => [`${name}: fidelity`, centred ? "centred_fidelity" : "fidelity", { pulse, angle_deg, phase_deg }]);
}

export async function showMaps(design, signal) {
  const maps = mapsOf(design);
  const layout = { yaxis: axis("Coupling (kHz)"), annotations: [] };
  const traces = [];
  for (const [k, [title, figure, request]] of maps.entries()) {
    const found = await patiently(() => post("v1/maps", { ...request, rig: design.request.rig }, signal));
    const [x, y] = [found.offsets_hz, found.couplings_hz].map((values) => values.map((hertz) => hertz / 1e3));
    const domain = maps.length === 1 ? [0, 1] : [0.52 * k, 0.52 * k + 0.48];
    const hovertemplate = "offset %{x:.4g} kHz, coupling %{y:.4g} kHz: %{z:.4f}<extra></extra>";
    traces.push({ type: "heatmap", x, y, z: found[figure], xaxis: k ? "x2" : "x", coloraxis: "coloraxis", hovertemplate });
    layout[k ? "xaxis2" : "xaxis"] = axis("Offset (kHz)", { domain });
    layout.annotations.push(heading(title, (domain[0] + domain[1]) / 2));
  }
  signal.throwIfAborted();
  byId("design-maps").hidden = false;
  const coloraxis = { colorscale: "Viridis", cmin: 0, cmax: 1, colorbar: { thickness: 12, outlinewidth: 0 } };
  draw(byId("map-plot"), "What the pulses do to spins of each offset and coupling", traces, { ...layout, coloraxis });
}
