// The kinds of sequence and their fields, as the service's own specification describes them.

import { SEQUENCE_SCHEMA as SCHEMA } from "../generated/spec.js";
import { RATE, TIME } from "../lib/units.js";

/** By the last word of a field's name. */
const UNITS = { s: TIME, hz: RATE, deg: { unit: "°" }, volts: { unit: "V" } };
const TYPES = { number: "number", integer: "whole", boolean: "check", string: "text" };

const resolved = (schema) => (schema.$ref ? SCHEMA.$defs[schema.$ref.split("/").pop()] : schema);
const alternatives = (schema) => (schema.anyOf ?? schema.oneOf)?.flatMap(alternatives) ?? [resolved(schema)];
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

/** Each kind's schema, by its name. */
export const KIND_SCHEMAS = Object.fromEntries(alternatives(SCHEMA).map((schema) => [schema.properties.kind.const, schema]));

/** The fields of a kind that hold pulses, in the order of play. */
export const placesOf = (kind) => KIND_SCHEMAS[kind]?.["x-places"] ?? [];

/** [value, label] for each word that a field takes. */
export const optionsOf = (property) => alternatives(property).flatMap((one) => one.enum ?? []).map((value) => [value, capitalised(String(value))]);

/** A field of the form, without its `when`. What is no number, word or flag is typed as JSON. */
export function fieldFor(name, property, required) {
  const types = alternatives(property).map(({ type }) => type).filter((type) => type !== "null");
  const type = (types.length === 1 && TYPES[types[0]]) || "json";
  const options = type === "text" ? optionsOf(property) : [];
  const typed = type === "number" || type === "whole";
  return {
    path: `sequence.${name}`,
    label: property.title,
    hint: property.description?.replaceAll("`", "").replaceAll("\n", " "),
    initial: property.examples?.[0] ?? (typed ? undefined : property.default), // a number's default shows in grey
    required,
    ...(typed && UNITS[name.split("_").pop()]),
    ...(options.length ? { options: required || property.default ? options : [["", "None"], ...options] } : { type }),
  };
}
