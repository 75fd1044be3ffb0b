// A custom sequence: its lists of pulses and windows, and what they start from.

import { MICROSECONDS, choiceIs } from "../lib/field.js";
import { parse } from "../lib/numbers.js";
import { pulseFields } from "./pulse.js";

const MOST_ITEMS = 64;
const GAP_US = 10;
const START = { path: "start_s", label: "Start", ...MICROSECONDS, required: true };
const PLAIN = {
  pulses: [{ start_s: 0, pulse: { shape: "bump", angle_deg: 90 } }],
  windows: [{ start_s: 20e-6, duration_s: 20e-6 }],
};

export const isEditable = ({ pulses, windows = [] }) => Math.max(pulses.length, windows.length) <= MOST_ITEMS;

/** A time clear of every item of the lists. */
function afterAll(lists) {
  const microseconds = ({ input }) => parse(input.value || input.placeholder) || 0;
  const times = ({ fields }) => fields.filter(({ unit, box }) => unit === MICROSECONDS.unit && !box.hidden).map(microseconds);
  const ends = lists.flatMap(({ items }) => items.map((item) => times(item).reduce((sum, time) => sum + time)));
  return Math.ceil(Math.max(0, ...ends) + GAP_US) / 1e6;
}

/** `lists` gives the form's lists, once it has been made of these. */
export function customLists(lists) {
  const shared = { most: MOST_ITEMS, when: choiceIs("sequence.kind", "custom") };
  return [
    {
      ...shared,
      list: "sequence.pulses",
      noun: "Pulse",
      least: 1,
      fields: [{ ...START, width: "third" }, ...pulseFields("pulse", null, { shape: { width: "two-thirds" } })],
      fresh: () => ({ start_s: afterAll(lists()), "pulse.angle_deg": 180 }),
    },
    {
      ...shared,
      list: "sequence.windows",
      noun: "Window",
      least: 0,
      fields: [START, { path: "duration_s", label: "Length", ...MICROSECONDS, required: true }],
      fresh: () => ({ start_s: afterAll(lists()), duration_s: 20e-6 }),
    },
  ];
}

/** The place of each pulse of a sequence that is not custom, in the order of `timing.pulses`. */
export const placesPlayed = ({ timing }) => timing.pulses.map(({ field }) => field.replace("sequence.", ""));

/** The pulses and windows of a previewed sequence, or plain ones if there is none or it has too many. `asked` names its designs. */
export function spelledOut(found, asked) {
  if (!found) return PLAIN;
  const { sequence, timing, prediction } = found;
  const tidy = (seconds) => Math.max(Number(seconds.toFixed(12)), 0);
  const pulseAt = (place) => (asked[place]?.shape === "design" ? { ...asked[place], phase_deg: sequence[place].phase_deg } : sequence[place]);
  const lists = {
    pulses: placesPlayed(found).map((place, k) => ({ start_s: tidy(timing.pulses[k].start_s - timing.lead_in_s), pulse: pulseAt(place) })),
    windows: prediction.echoes.map(({ start_s, stop_s }) => ({ start_s: tidy(start_s - timing.lead_in_s), duration_s: tidy(stop_s - start_s) })),
  };
  return isEditable(lists) ? lists : PLAIN;
}
