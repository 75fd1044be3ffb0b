// Numbers as people type and read them. Units are changed by moving the exponent, which adds no rounding error.

const NUMBER = /^([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,3}))?$/i;

/** The typed number times 10^power, or NaN. A comma is a decimal mark. */
export function parse(text, power = 0) {
  const found = NUMBER.exec(text.trim().replace(",", ".").replaceAll("−", "-"));
  const value = found ? Number(`${found[1]}e${Number(found[2] ?? 0) + power}`) : NaN;
  return Number.isFinite(value) ? value : NaN;
}

/** Whether a mark in it could have been meant to separate thousands. */
export const looksGrouped = (text, marks) => new RegExp(`^[+-]?[1-9]\\d{0,2}([${marks}]\\d{3})+$`).test(text.trim());

/** The text that `parse` turns back into the value. From `longest` on, it has an exponent. */
export function typed(value, power = 0, longest = 1e7) {
  const [digits, exponent] = value.toExponential().split("e");
  const shifted = Number(`${digits}e${Number(exponent) - power}`);
  return Math.abs(shifted) >= longest ? shifted.toExponential().replace("+", "") : String(shifted);
}

export const rounded = (value, digits = 4) => (value == null ? "–" : typed(Number(value.toPrecision(digits)), 0, 10 ** Math.max(digits, 5)));

/** Like `rounded`, but with its trailing zeros. */
export function figure(value, digits = 3) {
  const text = Math.abs(value) >= 1e-3 && value.toPrecision(digits);
  return text && !text.includes("e") ? text : rounded(value, digits);
}

export const percent = (share) => `${(100 * share).toFixed(1)} %`;

/** Local time, as year-month-day. */
export const when = (created) => new Date(created).toLocaleString("sv-SE");
