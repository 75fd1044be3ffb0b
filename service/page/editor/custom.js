// A custom sequence: its lists of pulses and windows, and what they start from.

import { choiceIs } from "../lib/field.js";
import { TIME, read, scales } from "../lib/units.js";
import { pulseFields } from "./pulse.js";

const MOST_ITEMS = 64;
const START = { path: "start_s", label: "Start", ...TIME, required: true };
const plain = () => ({
  pulses: [{ start_s: 0, pulse: { shape: "bump", angle_deg: 90 } }],
  windows: [{ start_s: scales.time, duration_s: scales.time }],
});

export const isEditable = ({ pulses, windows = [] }) => Math.max(pulses.length, windows.length) <= MOST_ITEMS;

/** What a field holds or shows in grey, in seconds. Text that will not do counts as 0. */
function secondsIn(field) {
  try {
    return read(field.input.value || field.input.placeholder, field);
  } catch {
    return 0;
  }
}

/** A time clear of every item of the lists. */
function afterAll(lists) {
  const times = ({ fields }) => fields.filter(({ scale, box }) => scale === TIME.scale && !box.hidden).map(secondsIn);
  const ends = lists.flatMap(({ items }) => items.map((item) => times(item).reduce((sum, time) => sum + time)));
  const step = scales.time / 2;
  return Number((step * Math.ceil(Math.max(0, ...ends) / step + 1)).toPrecision(9));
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
      fields: [{ ...START, width: "third" }, ...pulseFields("pulse", null)],
      fresh: () => ({ start_s: afterAll(lists()), "pulse.angle_deg": 180 }),
    },
    {
      ...shared,
      list: "sequence.windows",
      noun: "Window",
      least: 0,
      fields: [START, { path: "duration_s", label: "Length", ...TIME, required: true }],
      fresh: () => ({ start_s: afterAll(lists()), duration_s: scales.time }),
    },
  ];
}

/** The place of each pulse of a sequence that is not custom, in the order of `timing.pulses`. */
export const placesPlayed = ({ timing }) => timing.pulses.map(({ field }) => field.replace("sequence.", ""));

/** The pulses and windows of a previewed sequence, or plain ones if there is none or it has too many. `asked` names its designs. */
export function spelledOut(found, asked) {
  if (!found) return plain();
  const { sequence, timing } = found;
  const tidy = (seconds) => Math.max(Number(seconds.toFixed(12)), 0);
  const pulseAt = (place) => (asked[place]?.shape === "design" ? { ...asked[place], phase_deg: sequence[place].phase_deg } : sequence[place]);
  const lists = {
    pulses: placesPlayed(found).map((place, k) => ({ start_s: tidy(timing.pulses[k].start_s - timing.lead_in_s), pulse: pulseAt(place) })),
    windows: timing.windows_s.map(([start_s, stop_s]) => ({ start_s: tidy(start_s - timing.lead_in_s), duration_s: tidy(stop_s - start_s) })),
  };
  return isEditable(lists) ? lists : plain();
}
