// What a design asks for.

import { choiceIs } from "../lib/field.js";
import { FREQUENCY, PERCENT, TIME } from "../lib/units.js";

const AIMS = [
  ["snr", "A pair for the highest echo SNR"],
  ["train", "A pair for the best CPMG train"],
  ["sensitivity", "The most sensitive sequence and rate"],
  ["min_spins", "A pair that detects the fewest spins"],
  ["rotation", "One universal rotation"],
];

const aimIs = (...aims) => choiceIs("objective", ...aims);
const train = aimIs("train", "sensitivity");
const rotation = aimIs("rotation");

export const SECTIONS = [
  {
    title: "Goal",
    fields: [
      { path: "objective", label: "Find", options: AIMS, width: "full" },
      { path: "max_duration_s", label: "Longest pulse", ...TIME },
      { path: "bandwidth_hz", label: "Bandwidth ±", ...FREQUENCY, placeholder: "any", when: (chosen) => !rotation(chosen) || chosen("family") === "drive" },
      { path: "tau_s", label: "τ", ...TIME, placeholder: "auto", when: aimIs("snr", "min_spins") },
      { path: "window_s", label: "Window", ...TIME, placeholder: "auto", when: aimIs("snr", "min_spins") },
      { path: "min_snr", label: "Lowest SNR", required: true, when: aimIs("min_spins") },
      { path: "repetition_rate_hz", label: "Repetition rate", ...FREQUENCY, placeholder: "auto", when: aimIs("sensitivity") },
      { path: "train_s", label: "Train", ...TIME, placeholder: "2 T2", when: train },
      { path: "dead_time_s", label: "Dead time", ...TIME, placeholder: "the rig's", when: train },
      { path: "max_echoes", label: "Most echoes", type: "whole", placeholder: "1000", when: train },
      { path: "family", label: "Family", options: [["drive", "Free drive"], ["fourier", "Fourier phase"]], when: rotation },
      { path: "angle_deg", label: "Angle", unit: "°", placeholder: "180", when: rotation },
      { path: "phase_deg", label: "Phase", unit: "°", placeholder: "90", when: rotation },
      { path: "offset_range_hz", label: "Offsets ±", ...FREQUENCY, when: rotation },
      { path: "coupling_spread", label: "Couplings ±", ...PERCENT, when: rotation },
      { path: "min_fidelity", label: "Lowest fidelity", placeholder: "0.9", when: rotation },
      { path: "centred", label: "Act at the centre, as an echo needs", type: "check", initial: true, when: rotation },
      { path: "name", label: "Name", type: "text", placeholder: "none", width: "full" },
    ],
  },
  {
    title: "Robust to errors of ±",
    fields: [
      { path: "robust.kappa_fraction", label: "κ", ...PERCENT, placeholder: "0", width: "quarter" },
      { path: "robust.drive_fraction", label: "Drive", ...PERCENT, placeholder: "0", width: "quarter" },
      { path: "robust.detuning_hz", label: "Detuning", ...FREQUENCY, placeholder: "0" },
    ],
  },
  {
    title: "Search",
    folded: true,
    fields: [
      { path: "seed", label: "Seed", type: "whole", placeholder: "0", width: "third" },
      { path: "starts", label: "Starts", type: "whole", placeholder: "auto", width: "third" },
      { path: "time_budget_s", label: "Budget", unit: "s", placeholder: "300", width: "third" },
    ],
  },
];
