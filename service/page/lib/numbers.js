// Numbers as people type and read them. Units are changed by moving the exponent, which adds no rounding error.

const NUMBER = /^([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,3}))?$/i;
const PREFIXES = { "-4": "p", "-3": "n", "-2": "µ", "-1": "m", 0: "", 1: "k", 2: "M", 3: "G" };

/** The typed number times 10^power, or NaN. A comma is a decimal mark. */
export function parse(text, power = 0) {
  const found = NUMBER.exec(text.trim().replace(",", ".").replaceAll("−", "-"));
  const value = found ? Number(`${found[1]}e${Number(found[2] ?? 0) + power}`) : NaN;
  return Number.isFinite(value) ? value : NaN;
}

/** Whether a mark in it could have been meant to separate thousands. */
export const looksGrouped = (text, marks) => new RegExp(`^[+-]?[1-9]\\d{0,2}([${marks}]\\d{3})+$`).test(text.trim());

/** The text that `parse` turns back into the value. */
export function typed(value, power = 0) {
  const [digits, exponent] = value.toExponential().split("e");
  const shifted = Number(`${digits}e${Number(exponent) - power}`);
  return Math.abs(shifted) >= 1e7 ? shifted.toExponential().replace("+", "") : String(shifted);
}

export const rounded = (value, digits = 4) => (value == null ? "–" : typed(Number(value.toPrecision(digits))));

/** Like `rounded`, but with its trailing zeros. */
export function figure(value, digits = 3) {
  const text = Math.abs(value) >= 1e-3 && value.toPrecision(digits);
  return text && !text.includes("e") ? text : rounded(value, digits);
}

export const percent = (share) => `${(100 * share).toFixed(1)} %`;

/** The power of ten and the prefix that suit a value. */
export function prefixOf(value, unit) {
  const step = value ? Math.floor(Math.log10(Math.abs(value)) / 3 + 1e-9) : 0;
  const kept = Math.min(Math.max(step, -4), unit === "s" ? 0 : 3);
  return [3 * kept, PREFIXES[kept]];
}

export function si(value, unit) {
  const [power, prefix] = prefixOf(value, unit);
  return `${rounded(value / 10 ** power)} ${prefix}${unit}`;
}

/** A value with two digits of its error. */
export function withError(value, error, unit = "") {
  if (value == null) return "–";
  const [power, prefix] = ["s", "Hz"].includes(unit) ? prefixOf(Math.max(Math.abs(value), error ?? 0), unit) : [0, ""];
  const magnitude = (number) => Math.floor(Math.log10(Math.abs(number)));
  const digits = error && value ? Math.min(Math.max(magnitude(value) - magnitude(error) + 2, 1), 12) : 4;
  if (power && digits > 6) return `${rounded(value / 10 ** power, digits)} ${prefix}${unit} ± ${si(Number(error.toPrecision(2)), unit)}`;
  const spread = error == null ? "" : ` ± ${figure(error / 10 ** power, 2)}`;
  return `${(error ? figure : rounded)(value / 10 ** power, digits)}${spread}${unit === "°" ? "" : " "}${prefix}${unit}`.trim();
}

/** Local time, as year-month-day. */
export const when = (created) => new Date(created).toLocaleString("sv-SE");
