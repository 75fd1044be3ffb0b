// Turns the service's faults, which speak of paths and SI units, into the form's own terms.

import { quantity } from "./units.js";

const BOUND = /(-?\d[\d.e+-]*), not (-?\d[\d.e+-]*)$/;
const TINY_SECONDS = /(\d[\d.]*e-\d+) s\b/g;
/** A limit keeps enough digits to be typed in. */
const DIGITS = 9;
const NAME = /\b[a-z]\w*[._][\w.]*\w/g;

export const sentence = (text) => text.replace(/^[a-z]+(?= )/, (word) => word[0].toUpperCase() + word.slice(1)).replace(/[^.?]$/, "$&.");

/** A fault may name a field, an item within one, or the pulse or table that holds it. */
export function fieldOf(path, fields) {
  const holds = ({ section, name, answersFor }) => [name, ...answersFor].some((own) => `${path}.`.startsWith(`${section.prefix}${own}.`));
  const within = path.includes(".") ? fields.filter((field) => field.path.startsWith(`${path}.`)) : [];
  return fields.find(holds) ?? within.find((field) => !field.options && field.input.value) ?? within[0];
}

/** The text with each path that leads into an item of a list replaced by that item's title. */
export const withItemTitles = (text, sections) =>
  text.replace(NAME, (name) => sections.find(({ prefix }) => prefix && `${name}.`.startsWith(prefix))?.title.toLowerCase() ?? name);

/** The message for `field`, in its unit and with its neighbours' labels. */
export function reworded(message, field, sections) {
  const named = (name) => {
    const neighbour = field.section.fields.find(({ path, box }) => !box.hidden && `.${path}`.endsWith(`.${name}`));
    return neighbour ? `“${neighbour.label}”` : name;
  };
  const inUnit = (text) => quantity(Number(text), field, DIGITS);
  const text = message
    .replace(BOUND, (whole, bound, value) => (field.unit && Number.isFinite(bound - value) ? `${inUnit(bound)}, not ${inUnit(value)}` : whole))
    .replace(TINY_SECONDS, (whole, seconds) => (Number.isFinite(Number(seconds)) ? quantity(Number(seconds), "s", DIGITS) : whole))
    .replace(NAME, named);
  return sentence(withItemTitles(text, sections));
}
