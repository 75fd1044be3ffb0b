// Turns the service's faults, which speak of paths and SI units, into the form's own terms.

import { typed } from "./numbers.js";

const BOUND = /(-?\d[\d.e+-]*), not (-?\d[\d.e+-]*)$/;
const TINY_SECONDS = /(\d[\d.]*e-\d+) s\b/g;
const NAME = /\b[a-z]\w*[._][\w.]*\w/g;

export const sentence = (text) => text.replace(/^[a-z]+(?= )/, (word) => word[0].toUpperCase() + word.slice(1)).replace(/[^.?]$/, "$&.");

/** A fault may name a field, an item within one, or the pulse or table that holds it. */
export function fieldOf(path, fields) {
  const holds = ({ section, name, answersFor }) => [name, ...answersFor].some((own) => `${path}.`.startsWith(`${section.prefix}${own}.`));
  const within = path.includes(".") ? fields.filter((field) => field.path.startsWith(`${path}.`)) : [];
  return fields.find(holds) ?? within.find((field) => !field.options && field.input.value) ?? within[0];
}

/** The message for `field`, with the items of lists and the field's neighbours named as the form names them. */
export function reworded(message, field, sections) {
  const named = (name) => {
    const item = sections.find(({ prefix }) => prefix === `${name}.`);
    const neighbour = field.section.fields.find(({ path, box }) => !box.hidden && `.${path}`.endsWith(`.${name}`));
    return item?.title.toLowerCase() ?? (neighbour ? `“${neighbour.label}”` : name);
  };
  const inUnit = (text) => `${typed(Number(text), field.power)} ${field.unit}`;
  const text = message
    .replace(BOUND, (whole, bound, value) => (field.unit && Number.isFinite(bound - value) ? `${inUnit(bound)}, not ${inUnit(value)}` : whole))
    .replace(TINY_SECONDS, (whole, seconds) => (Number.isFinite(Number(seconds)) ? `${typed(Number(seconds), -6)} µs` : whole))
    .replace(NAME, named);
  return sentence(text);
}
