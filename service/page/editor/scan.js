// The scan's fields, and the way between what they hold and a request's `scan`.

import { Problem } from "../lib/api.js";
import { choiceIs } from "../lib/field.js";
import { same } from "../lib/paths.js";
import { FREQUENCY, TIME } from "../lib/units.js";
import { placesOf } from "./schema.js";

const LISTED = "listed";
const MOST_POINTS = 2048;
/** Hides the rounding error of the steps between two typed values. */
const DIGITS = 10;

const turning = ({ kind }) => (kind === "nutation" ? "nutate" : "excite");
const everyPulse = ({ kind, pulses }) => pulses?.map((_, k) => `pulses.${k}.pulse`) ?? placesOf(kind);

/** What can be scanned by name. `paths` gives its fields within a sequence. */
const NAMED = {
  tau: { label: "τ", measure: TIME, paths: () => ["tau_s"] },
  wait: { label: "Wait", measure: TIME, paths: () => ["wait_s"] },
  length: { label: "Length of the pulse under test", measure: TIME, paths: (sequence) => [`${turning(sequence)}.duration_s`] },
  angle: { label: "Angle of the pulse under test", measure: { unit: "°" }, paths: (sequence) => [`${turning(sequence)}.angle_deg`] },
  level: { label: "Level of the pulse under test", measure: { unit: "V" }, paths: (sequence) => [`${turning(sequence)}.i_volts.0`] },
  offset: { label: "Frequency of every pulse", measure: FREQUENCY, paths: (sequence) => everyPulse(sequence).map((place) => `${place}.offset_hz`) },
};
const SPACINGS = {
  even: (from, to, share) => from + (to - from) * share,
  logarithmic: (from, to, share) => from * (to / from) ** share,
};

const scanned = (...names) => choiceIs("scan.what", ...names);
const [named, listed, any] = [scanned(...Object.keys(NAMED)), scanned(LISTED), scanned(...Object.keys(NAMED), LISTED)];
const fieldsOf = (what, sequence) => NAMED[what].paths(sequence).map((path) => `sequence.${path}`);
const valuesOf = ({ from, to }, points, spacing) =>
  Array.from({ length: points }, (_, k) => Number(SPACINGS[spacing](from, to, k / (points - 1)).toPrecision(DIGITS)));

export const SCAN_SECTION = {
  title: "Scan",
  fields: [
    {
      path: "scan.what", label: "Step through", width: "full", answersFor: ["scan.fields"],
      hint: "All points play as one program. Outside a nutation, the pulse under test is the exciting pulse.",
      options: [["", "Nothing"], ...Object.entries(NAMED).map(([name, { label }]) => [name, label]), [LISTED, "Any fields, with listed values"]],
    },
    ...Object.entries(NAMED).flatMap(([name, { measure }]) =>
      [["from", "From"], ["to", "To"]].map(([end, label]) => ({ path: `scan.${name}.${end}`, label, ...measure, required: true, when: scanned(name) })),
    ),
    { path: "scan.points", label: "Points", type: "whole", initial: 20, required: true, when: named, answersFor: ["scan.values"] },
    { path: "scan.spacing", label: "Steps", options: [["even", "Even"], ["logarithmic", "Logarithmic"]], when: named },
    { path: "scan.fields", label: "Fields", type: "text", placeholder: "sequence.echoes", required: true, width: "full", when: listed },
    { path: "scan.values", label: "Values, in s, Hz, ° or V", type: "json", placeholder: "[2, 4, 8]", required: true, width: "full", when: listed },
    { path: "scan.repeats", label: "Repeats", type: "whole", placeholder: "1", when: any, hint: "Shots or phase cycles at each point, before the next." },
    { path: "scan.echo_index", label: "Echo of the curve", type: "whole", placeholder: "0", when: any, hint: "The first window is 0, and the last is −1." },
  ],
};

const fault = (field, message) => new Problem({ status: 422, detail: `${field}: ${message}`, errors: [{ field, message }] });

/** The request's `scan`, or undefined. Throws a problem if the range will not do. */
export function toScan({ what, points, spacing, fields, values, repeats, echo_index, ...ranges } = {}, sequence) {
  if (!what) return undefined;
  if (what === LISTED) return { fields: fields.split(/[\s,]+/).filter(Boolean), values, repeats, echo_index };
  if (points < 2 || points > MOST_POINTS) throw fault("scan.points", `Give from 2 to ${MOST_POINTS} points.`);
  if (spacing === "logarithmic" && !(ranges[what].from * ranges[what].to > 0)) throw fault("scan.spacing", "Logarithmic steps cannot reach or cross zero.");
  return { fields: fieldsOf(what, sequence), values: valuesOf(ranges[what], points, spacing), repeats, echo_index };
}

/** What the fields hold for a request's `scan`: a range if that gives the very same values, and else a list. */
export function scanValues(scan, sequence) {
  if (!scan) return undefined;
  const { values, repeats, echo_index } = scan;
  const [fields, range] = [[scan.fields].flat(), { from: values[0], to: values.at(-1) }];
  const what = Object.keys(NAMED).find((name) => same(fieldsOf(name, sequence), fields));
  const spacing = Object.keys(SPACINGS).find((name) => same(valuesOf(range, values.length, name), values));
  const own = what && spacing ? { what, [what]: range, points: values.length, spacing } : { what: LISTED, fields: fields.join(", "), values };
  return { ...own, repeats, echo_index };
}
