// The sequence's fields, and the way between what they hold and a request's `sequence`.

import { setOptions } from "../lib/dom.js";
import { MICROSECONDS } from "../lib/form.js";
import { rounded } from "../lib/numbers.js";

export const KINDS = { hahn: "Hahn echo", cpmg: "CPMG train", recovery: "Recovery", nutation: "Nutation", custom: "Custom" };
export const PLACES = { prepare: "Preparing pulse", nutate: "Pulse under test", excite: "Exciting pulse", refocus: "Refocusing pulse" };

const SHAPES = {
  bump: "Bump",
  square: "Square",
  gaussian: "Gaussian",
  "g-robust": "Robust to coupling",
  "paper-g-robust": "The paper's, robust to coupling",
  "paper-offset-robust": "The paper's, robust to offset",
  ideal: "Ideal (prediction only)",
};
const LEVEL = "level";
/** Stands for a part of an opened experiment that has no fields here. It is sent on unchanged. */
const KEPT = "kept";
const CYCLES = [["", "None"], ["two-step", "Two-step"], ["four-step", "Four-step"]];
const EDITABLE = Object.entries(KINDS).filter(([kind]) => kind !== "custom");

const kindIs = (...kinds) => (chosen) => kinds.includes(chosen("sequence.kind"));
const hasEchoes = (chosen) => chosen("sequence.kind") !== "custom";
const saturates = (chosen) => kindIs("recovery")(chosen) && chosen("sequence.method") === "saturation";

function pulseSection(place, when) {
  const path = `sequence.${place}`;
  const shape = (chosen) => chosen(`${path}.shape`);
  const shaped = (chosen) => shape(chosen) in SHAPES;
  const timed = (chosen) => (shaped(chosen) && shape(chosen) !== "ideal") || shape(chosen) === LEVEL;
  return {
    title: PLACES[place],
    when,
    fields: [
      { path: `${path}.shape`, label: "Shape", options: Object.entries(SHAPES), width: "full" },
      { path: `${path}.duration_s`, label: "Length", ...MICROSECONDS, width: "third", when: timed },
      { path: `${path}.angle_deg`, label: "Angle", unit: "°", width: "third", when: shaped, initial: place === "nutate" ? 180 : null },
      { path: `${path}.i_volts`, label: "Level", unit: "V", width: "third", required: true, when: (chosen) => shape(chosen) === LEVEL },
      { path: `${path}.phase_deg`, label: "Phase", unit: "°", width: "third" },
    ],
  };
}

export const SEQUENCE_SECTIONS = [
  {
    title: "Sequence",
    fields: [
      { path: "sequence.kind", label: "Kind", options: EDITABLE },
      { path: "sequence.tau_s", label: "τ", ...MICROSECONDS, initial: 50e-6, required: true, when: hasEchoes },
      { path: "sequence.echoes", label: "Echoes", type: "whole", initial: 8, required: true, when: kindIs("cpmg") },
      { path: "sequence.first_tau_s", label: "First τ", ...MICROSECONDS, placeholder: "τ", when: kindIs("cpmg") },
      { path: "sequence.method", label: "Method", options: [["inversion", "Inversion"], ["saturation", "Saturation"]], when: kindIs("recovery") },
      { path: "sequence.wait_s", label: "Wait", ...MICROSECONDS, initial: 200e-6, required: true, when: kindIs("recovery", "nutation") },
      { path: "sequence.repeats", label: "Saturating pulses", type: "whole", when: saturates },
      { path: "sequence.spacing_s", label: "Their spacing", ...MICROSECONDS, when: saturates },
      { path: "sequence.window_s", label: "Window", ...MICROSECONDS, when: hasEchoes },
      { path: "sequence.repetition_rate_hz", label: "Repetition rate", unit: "Hz" },
    ],
  },
  pulseSection("prepare", kindIs("recovery")),
  pulseSection("nutate", kindIs("nutation")),
  pulseSection("excite", hasEchoes),
  pulseSection("refocus", hasEchoes),
  {
    title: "Shot",
    fields: [
      { path: "sequence.phase_cycle", label: "Phase cycle", options: CYCLES },
      { path: "sequence.compensate_back_action", label: "Compensate back-action", type: "check" },
      { path: "relaxation", label: "Relaxation during the shot", type: "check", initial: true },
    ],
  },
];

export const designLabel = ({ name, id }) => name ?? `design ${id.slice(0, 8)}`;

function designOptions(designs, place) {
  return designs.flatMap((design) => {
    const label = designLabel(design);
    if (design.goal === "rotation") return [[`design:${design.id}:`, `${label} (F = ${rounded(design.fidelity)})`]];
    const roles = ["excite", "refocus"];
    return (roles.includes(place) ? [place] : roles).map((role) => [`design:${design.id}:${role}`, `${label} (${role})`]);
  });
}

/** Turns the form's choices into a sequence and back. */
export class SequenceFields {
  #kept = {};
  #designs = [];

  constructor(form) {
    this.form = form;
    this.offer([]);
  }

  /** Lists these designs among the shapes. A choice that is made already stays, even if it is not listed. */
  offer(designs, chosen = {}) {
    this.#designs = designs;
    const input = (name) => this.form.field(`sequence.${name}`).input;
    for (const place of Object.keys(PLACES)) {
      const options = [...Object.entries(SHAPES), [LEVEL, "Constant level"], ...designOptions(designs, place)];
      const choice = chosen[place]?.shape ?? input(`${place}.shape`).value;
      if (this.#kept[place]) options.push([KEPT, `As opened (${this.#kept[place].design ? "designed" : this.#kept[place].shape})`]);
      if (choice.startsWith("design:") && !options.some(([value]) => value === choice)) options.push([choice, "Stored design"]);
      setOptions(input(`${place}.shape`), options, choice);
    }
    setOptions(input("kind"), this.#kept.custom ? [...EDITABLE, ["custom", "Custom, as opened"]] : EDITABLE);
    setOptions(input("phase_cycle"), this.#kept.cycle ? [...CYCLES, [KEPT, "As opened"]] : CYCLES);
  }

  toSequence(values) {
    const sequence = { ...values, ...(values.kind === "custom" && this.#kept.custom) };
    if (values.phase_cycle === KEPT) sequence.phase_cycle = this.#kept.cycle;
    for (const place of Object.keys(PLACES).filter((name) => values[name])) {
      const { shape, ...rest } = values[place];
      const [, design, role] = shape.split(":");
      if (design) sequence[place] = { shape: "design", design, ...(role && { role }), ...rest };
      else if (shape === LEVEL) sequence[place] = { shape: "drive", ...rest, i_volts: [rest.i_volts] };
      else if (shape === KEPT) sequence[place] = { ...this.#kept[place], ...rest };
    }
    return sequence;
  }

  /** Also adds the choices that those values need. */
  toValues(sequence) {
    const values = { ...sequence };
    this.#kept = sequence.kind === "custom" ? { custom: { pulses: sequence.pulses, windows: sequence.windows } } : {};
    if (Array.isArray(sequence.phase_cycle)) [this.#kept.cycle, values.phase_cycle] = [sequence.phase_cycle, KEPT];
    for (const place of Object.keys(PLACES).filter((name) => sequence[name])) {
      const { phase_deg, ...pulse } = sequence[place];
      if (pulse.shape === "design") values[place] = { shape: `design:${pulse.design}:${pulse.role ?? ""}`, phase_deg };
      else if (pulse.i_volts?.length === 1 && !pulse.q_volts) values[place] = { ...pulse, shape: LEVEL, i_volts: pulse.i_volts[0], phase_deg };
      else if (!(pulse.shape in SHAPES)) [this.#kept[place], values[place]] = [pulse, { shape: KEPT, phase_deg }];
    }
    this.offer(this.#designs, values);
    return values;
  }
}
