// The sequence's fields, and the way between what they hold and a request's `sequence`.

import { choiceIs } from "../lib/field.js";
import { same } from "../lib/paths.js";
import { KINDS } from "../names.js";
import { isEditable } from "./custom.js";
import { forgetOpenedPulses, pulseFields, pulseValues, toPulse } from "./pulse.js";
import { KIND_SCHEMAS, fieldFor, optionsOf, placesOf } from "./schema.js";

const OPENED = "opened";
const { custom, ...NAMED } = KIND_SCHEMAS;
const CYCLE = custom.properties.phase_cycle;
/** The fields that every kind has. */
const SHARED = Object.keys(custom.properties).filter((name) => Object.values(NAMED).every(({ properties }) => name in properties));

/** What the opened sequence has that cannot be typed: `lists` that are too long, or a listed `cycle`. It is sent on unchanged. */
let opened = {};

const kindIs = (...kinds) => choiceIs("sequence.kind", ...kinds);
const kinds = () => [...Object.entries(KINDS), ...(opened.lists ? [[OPENED, "As opened"]] : [])];
const cycles = () => [["", "None"], ...optionsOf(CYCLE), ...(opened.cycle ? [[OPENED, "As opened"]] : [])];

/** Each { name, property, required, kinds }, in every kind's own order. Kinds share an equal field, so it keeps its text. */
function merged(namesOf) {
  const all = [];
  for (const [kind, { properties, required = [] }] of Object.entries(NAMED)) {
    let next = all.length;
    for (const name of [...namesOf(kind)].reverse()) {
      const own = { name, property: properties[name], required: required.includes(name) };
      const bare = ({ name, property, required }) => [name, { ...property, description: null }, required];
      const known = all.findIndex((other) => same(bare(other), bare(own)));
      if (known < 0) all.splice(next, 0, { ...own, kinds: [kind] });
      else all[(next = known)].kinds.push(kind);
    }
  }
  return all;
}

const ownNames = (kind) => Object.keys(NAMED[kind].properties).filter((name) => ![...SHARED, ...placesOf(kind)].includes(name));

function ownField({ name, property, required, kinds }) {
  const conditions = Object.entries(property["x-when"] ?? {}).map(([other, value]) => choiceIs(`sequence.${other}`, value));
  return { ...fieldFor(name, property, required), when: (chosen) => [kindIs(...kinds), ...conditions].every((holds) => holds(chosen)) };
}

function pulseSection({ name, property, kinds }) {
  const angle = { initial: property.examples?.[0].angle_deg };
  return { title: property.title, when: kindIs(...kinds), fields: pulseFields(`sequence.${name}`, name, { angle }) };
}

export const SEQUENCE_SECTIONS = [
  { title: "Sequence", fields: [{ path: "sequence.kind", label: "Kind", options: kinds }, ...merged(ownNames).map(ownField)] },
  ...merged(placesOf).map(pulseSection),
];

export const SHOT_SECTION = {
  title: "Shot",
  fields: [
    ...SHARED.filter((name) => !["kind", "phase_cycle"].includes(name)).map((name) => fieldFor(name, custom.properties[name], false)),
    { path: "relaxation", label: "Relaxation during the shot", type: "check", initial: true },
    { path: "predict", label: "Predict the echo", type: "check", initial: true, hint: "Without it, a shot that is too costly to predict can still be played." },
    { path: "sequence.phase_cycle", label: CYCLE.title, options: cycles, when: (chosen) => chosen("sequence.kind") in NAMED || "cycle" in opened },
  ],
};

/** The sequence with `change(pulse)` in place of each pulse. */
export function mapPulses(sequence, change) {
  if (sequence.pulses) return { ...sequence, pulses: sequence.pulses.map((placed) => ({ ...placed, pulse: change(placed.pulse) })) };
  const places = placesOf(sequence.kind).filter((place) => sequence[place]);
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
