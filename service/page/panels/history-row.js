// The words that tell one stored experiment from the next.

import { rigFieldFor } from "../editor/rig.js";
import { KIND_SCHEMAS, fieldFor, placesOf } from "../editor/schema.js";
import { leaves } from "../lib/paths.js";
import { quantity } from "../lib/units.js";
import { designLabel } from "../names.js";
import { designs } from "../state.js";

const AXES = { 0: "x", 90: "y", 180: "−x", 270: "−y" };
const IN_COLUMNS = ["kind", "tau_s", "repetition_rate_hz", "echoes"];
/** Enough to tell neighbouring values of a fit or a scan apart. */
const DIGITS = 6;

export const counted = (count, one, many) => `${count} ${count === 1 ? one : many}`;

function fieldWords(field, value) {
  if (value === true) return field.label;
  return `${field.label} ${typeof value === "number" ? quantity(value, field, DIGITS) : [value].flat().some((one) => one instanceof Object) ? "a table" : value}`;
}

/** Each field that has no column of its own and is not at its default. */
export function settingWords({ sequence, relaxation, scan_fields, scan_points }) {
  const told = ([name, property]) => ![...IN_COLUMNS, ...placesOf(sequence.kind)].includes(name) && sequence[name] != null && sequence[name] !== property.default;
  const own = Object.entries(KIND_SCHEMAS[sequence.kind].properties).filter(told);
  const scan = scan_points ? [`Scan of ${scan_fields.join(", ").replaceAll("sequence.", "")} in ${counted(scan_points, "point", "points")}`] : [];
  return [...scan, ...own.map(([name, property]) => fieldWords(fieldFor(name, property), sequence[name])), ...(relaxation ? [] : ["No relaxation"])];
}

function onePulse({ shape, design, duration_s, angle_deg, phase_deg, i_volts, sweep_hz, offset_hz }) {
  const axis = AXES[(phase_deg + 3600) % 360] ?? `at ${quantity(phase_deg, "°")}`;
  return [
    design ? designLabel(designs.value.find(({ id }) => id === design) ?? { id: design }) : shape,
    duration_s && quantity(duration_s, "s"),
    Array.isArray(i_volts) && quantity(i_volts[0], "V"),
    angle_deg == null ? phase_deg && `turned by ${quantity(phase_deg, "°")}` : `${quantity(angle_deg, "°")} ${axis}`,
    sweep_hz && `sweep ${quantity(sweep_hz, "Hz")}`,
    offset_hz && `offset ${quantity(offset_hz, "Hz")}`,
  ].filter(Boolean).join(", ");
}

export function pulseWords({ sequence, pulses }) {
  const places = placesOf(sequence.kind);
  return places.length ? places.map((place) => onePulse(sequence[place])) : [counted(pulses, "pulse", "pulses")];
}

export const rigWords = ({ rig_changes }) =>
  leaves(rig_changes).map(([path, value]) => fieldWords(rigFieldFor(path, value) ?? { label: `${path} =` }, value === true ? "true" : (value ?? "none")));
