// The sequence's fields, and the way between what they hold and a request's `sequence`.

import { MICROSECONDS, choiceIs } from "../lib/field.js";
import { KINDS } from "../names.js";
import { isEditable } from "./custom.js";
import { forgetOpenedPulses, pulseFields, pulseValues, toPulse } from "./pulse.js";

const PLACES = { prepare: "Preparing pulse", nutate: "Pulse under test", excite: "Exciting pulse", refocus: "Refocusing pulse" };
const CYCLES = [["", "None"], ["two-step", "Two-step"], ["four-step", "Four-step"]];
const OPENED = "opened";

/** What the opened sequence has that cannot be typed: `lists` that are too long, or a listed `cycle`. It is sent on unchanged. */
let opened = {};

const kindIs = (...kinds) => choiceIs("sequence.kind", ...kinds);
const hasEchoes = kindIs("hahn", "cpmg", "recovery", "nutation");
const saturates = (chosen) => kindIs("recovery")(chosen) && chosen("sequence.method") === "saturation";
const kinds = () => [...Object.entries(KINDS), ...(opened.lists ? [[OPENED, "As opened"]] : [])];
const cycles = () => [...CYCLES, ...(opened.cycle ? [[OPENED, "As opened"]] : [])];
const pulseSection = (place, when, more) => ({ title: PLACES[place], when, fields: pulseFields(`sequence.${place}`, place, more) });

export const SEQUENCE_SECTIONS = [
  {
    title: "Sequence",
    fields: [
      { path: "sequence.kind", label: "Kind", options: kinds },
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
  pulseSection("nutate", kindIs("nutation"), { angle: { initial: 180 } }),
  pulseSection("excite", hasEchoes),
  pulseSection("refocus", hasEchoes),
];

export const SHOT_SECTION = {
  title: "Shot",
  fields: [
    { path: "sequence.phase_cycle", label: "Phase cycle", options: cycles, when: (chosen) => hasEchoes(chosen) || "cycle" in opened },
    { path: "sequence.compensate_back_action", label: "Compensate back-action", type: "check" },
    { path: "relaxation", label: "Relaxation during the shot", type: "check", initial: true },
  ],
};

/** The sequence with `change(pulse)` in place of each pulse. */
export function mapPulses(sequence, change) {
  if (sequence.pulses) return { ...sequence, pulses: sequence.pulses.map((placed) => ({ ...placed, pulse: change(placed.pulse) })) };
  const places = Object.keys(PLACES).filter((place) => sequence[place]);
  return { ...sequence, ...Object.fromEntries(places.map((place) => [place, change(sequence[place])])) };
}

export function toSequence(values) {
  return {
    ...mapPulses(values, toPulse),
    ...(values.kind === OPENED && { kind: "custom", ...opened.lists }),
    ...(values.phase_cycle === OPENED && { phase_cycle: opened.cycle }),
  };
}

/** Also keeps what cannot be typed, in place of what was kept before. */
export function toValues(sequence) {
  const { pulses, windows, ...rest } = sequence;
  forgetOpenedPulses();
  opened = {
    ...(pulses && !isEditable(sequence) && { lists: { pulses, windows } }),
    ...(Array.isArray(sequence.phase_cycle) && { cycle: sequence.phase_cycle }),
  };
  const values = opened.lists ? { ...rest, kind: OPENED } : mapPulses(sequence, pulseValues);
  return opened.cycle ? { ...values, phase_cycle: OPENED } : values;
}
