// What each kind of calibration asks for.

import { choiceIs } from "../lib/field.js";
import { FREQUENCY, TIME } from "../lib/units.js";
import { RECORD } from "./datasets.js";

export const FITS = {
  resonator: "Resonator: a sweep or a ring-down",
  t2: "T2: an echo decay or a train",
  t1: "T1: a recovery",
  nutation: "Drive: a nutation",
  rig: "Rig fields, from compared echoes",
};

export const FREE = {
  drive_per_volt: "Drive per volt",
  detuning_hz: "Detuning",
  kappa_per_s: "κ",
  kerr_hz: "Kerr shift",
  t1_s: "T1",
  t2_s: "T2",
  count: "Spins",
  coupling_hz: "Coupling",
  coupling_spread: "Coupling spread",
  center_hz: "Line centre",
  width_hz: "Line width",
};

const kindIs = (...kinds) => choiceIs("kind", ...kinds);
const [resonator, nutation, relaxation] = [kindIs("resonator"), kindIs("nutation"), kindIs("t1", "t2")];
const GIGAHERTZ = { unit: "GHz", power: 9 };

/** `records` is the element that lists the records for a fit of the rig. */
export const sectionsWith = (records) => [
  {
    title: "Calibration",
    fields: [
      { path: "kind", label: "Fit", options: Object.entries(FITS), width: "full" },
      { path: "experiment_id", label: "The data are of a scan", options: [["", "Only if the dataset says so"], ["form", "Yes, the one in the form"], ["loaded", "Yes, the one in the AWG"]], width: "full", when: (chosen) => chosen("kind") !== "rig" },
      { path: "geometry", label: "Sweep's geometry", options: [["", "Not given"], ["reflection", "Reflection"], ["notch", "Notch"], ["transmission", "Transmission"]], when: resonator },
      { path: "detector", label: "Ring-down without Q", options: [["", "Not given"], ["amplitude", "Amplitude"], ["power", "Power"]], when: resonator },
      { path: "through_level", label: "Through level |S21|", when: (chosen) => resonator(chosen) && chosen("geometry") === "transmission" },
      { path: "port", label: "Of two ports, taken at", options: [["", "Not given"], ["measured", "The measured port"], ["input", "The input"]], when: (chosen) => resonator(chosen) && chosen("geometry") === "reflection" },
      { path: "axis", label: "The axis is", options: [["", "Choose, unless it is a scan"], ["tau", "τ, between the pulses"], ["two_tau", "2τ, the whole time to the echo"]], width: "full", when: kindIs("t2") },
      { path: "baseline", label: "Fit a baseline", type: "check", initial: true, when: kindIs("t2"), hint: "A scan whose phase cycle removes the offset needs none, and gets none." },
      { path: "stretched", label: "Stretched exponential", type: "check", when: relaxation },
      { path: "volts", label: "Fixed level", unit: "V", placeholder: "if length is swept", when: nutation },
      { path: "duration_s", label: "Fixed length", ...TIME, placeholder: "if level is swept", when: nutation },
      { path: "volts_per_unit", label: "Volts per axis unit", when: nutation },
    ],
  },
  {
    title: "Part of the data",
    folded: true,
    when: (chosen) => chosen("kind") !== "rig",
    fields: [
      { path: "rows", label: "Rows", type: "text", placeholder: "mean, transients, or a number", width: "full" },
      { path: "start_s", label: "From", ...TIME },
      { path: "stop_s", label: "To", ...TIME },
      { path: "start_hz", label: "From", ...GIGAHERTZ, when: resonator },
      { path: "stop_hz", label: "To", ...GIGAHERTZ, when: resonator },
      { path: "if_hz", label: "IF", ...FREQUENCY, hint: "Of a ring-down or a scan." },
      RECORD.timeZero,
      { path: "axis_offset_s", label: "Axis offset", ...TIME, placeholder: "0", when: relaxation },
    ],
  },
  {
    title: "Fields to fit",
    when: kindIs("rig"),
    fields: Object.entries(FREE).map(([name, label], place) => ({ path: `free.${name}`, label, type: "check", width: "half", initial: place < 2 })),
  },
  { title: "Records compared under Measure", when: kindIs("rig"), fields: [], extra: records },
];
