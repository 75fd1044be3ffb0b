// Units: those that can be typed, and the one that suits a value.
//
// A measure is { unit, power, scale }. A number in `unit` counts in 10^power of the service's own unit. With `scale`, the
// unit gives way to the one that suits that entry of `scales`.

import { figure, parse, rounded, typed } from "./numbers.js";

export const TIME = { unit: "µs", power: -6, scale: "time" };
export const FREQUENCY = { unit: "kHz", power: 3, scale: "frequency" };
export const RATE = { unit: "Hz", scale: "rate" };
export const PERCENT = { unit: "%", power: -2 };

/** Typical values on the server's rig, in the service's units. They are set once, so a bare number keeps its meaning. */
export const scales = { time: 50e-6, frequency: 100e3, rate: 10 };

/** Each unit with its power of ten. Those of `shown` rise, and those of `also` are only read. */
const KINDS = [
  { noun: "a time", shown: { ps: -12, ns: -9, µs: -6, ms: -3, s: 0 }, example: "ns, µs, ms or s" },
  { noun: "a frequency", shown: { Hz: 0, kHz: 3, MHz: 6, GHz: 9 }, also: { mHz: -3 } },
  { noun: "a voltage", shown: { µV: -6, mV: -3, V: 0 } },
  { noun: "a power", shown: { aW: -18, fW: -15, pW: -12, nW: -9, µW: -6, mW: -3, W: 0, kW: 3, MW: 6 }, example: "µW, mW, W or kW" },
  { noun: "a magnetic field", shown: { nT: -9, µT: -6, mT: -3, T: 0 }, also: { G: -4 }, example: "µT, mT, T or G" },
  { noun: "a temperature", shown: { mK: -3, K: 0 } },
  { noun: "a concentration", shown: { nM: -9, µM: -6, mM: -3, M: 0 } },
  { noun: "a volume", shown: { fl: -15, pl: -12, nl: -9, µl: -6, ml: -3 } },
  { noun: "a decay rate", shown: { "1/µs": 6 }, also: { "/µs": 6, "1/s": 0, "/s": 0, "1/ns": 9, "/ns": 9 }, example: "/s, /µs or /ns" },
  { noun: "an angle", shown: { "°": 0 }, also: { deg: 0 } },
];
const WITH_UNIT = /^([-+−\d.,]+(?:e[-+−]?\d+)?)\s*([^-+−\d.,\s].*|(?<=\s)1\/.*)?$/i;
/** A number outside this range is easier to read with a unit of its own. */
const [SMALL, LARGE] = [1e-2, 1e5];

const unitsOf = ({ shown, also }) => ({ ...shown, ...also });
const kindOf = (unit) => KINDS.find(({ shown }) => Object.hasOwn(shown, unit)) ?? { noun: "a number", shown: unit ? { [unit]: 0 } : {} };
const listed = (names) => names.join(", ").replace(/, (?=[^,]*$)/, " or ");

/** The unit of the kind that was meant. Letter case may be wrong where that leaves no doubt, which "mhz" does. */
function meant(text, kind) {
  const [names, written] = [Object.keys(unitsOf(kind)), text.replace(/^(1?\/)?[uμ]/i, "$1µ")];
  const alike = names.filter((name) => name.toLowerCase() === written.toLowerCase());
  return names.includes(written) ? [written] : alike;
}

/** The number and the unit of a text, or nothing if it is not of that form. */
export const split = (text) => WITH_UNIT.exec(text.trim())?.slice(1) ?? [];

/** The value of a text in the service's unit. Throws a sentence if the text will not do. */
export function read(text, { unit, power = 0 }) {
  const [kind, [number = "", written]] = [kindOf(unit), split(text)];
  if (Number.isNaN(parse(number))) throw new RangeError(`Write a number, such as 2.5, 2,5 or ${unit ? `2e3 ${unit}` : "2e3"}.`);
  if (!written) return finite(parse(number, power));
  const found = meant(written, kind);
  if (found.length === 1) return finite(parse(number, power + unitsOf(kind)[found[0]] - kind.shown[unit]));
  if (found.length) throw new RangeError(`“${written}” could be ${listed(found)}. Write one of them.`);
  const other = KINDS.find((one) => Object.hasOwn(unitsOf(one), written) || meant(written, one).length);
  const takes = unit ? `${kind.noun} in ${kind.example ?? listed(Object.keys(kind.shown))}` : "a number with no unit";
  throw new RangeError(`This takes ${takes}, and “${written}” is ${other ? `for ${other.noun}` : "not that"}.`);
}

function finite(value) {
  if (Number.isNaN(value)) throw new RangeError("This number is too large.");
  return value;
}

/** The measure of the same kind in which the value is 1 or more, and as small as can be. */
export function suited(value, { unit, power = 0 }) {
  if (!value || !unit) return { unit, power };
  const { shown } = kindOf(unit);
  const all = Object.entries(shown).map(([name, own]) => ({ unit: name, power: power + own - shown[unit] }));
  return all.findLast((one) => Math.abs(value) >= 10 ** one.power * (1 - 1e-9)) ?? all[0];
}

/** A value with the unit that suits it, such as "32 ns". `measure` may be just the service's unit. */
export function quantity(value, measure, digits = 4) {
  if (value == null) return "–";
  const short = Number(value.toPrecision(digits));
  const { unit = "", power } = suited(short, typeof measure === "string" ? { unit: measure } : measure);
  return `${typed(short, power)}${unit === "°" ? "" : " "}${unit.replace(/^1\//, "/")}`.trim();
}

/** The text that `read` turns back into the value: a bare number, unless that would be very large or very small. */
export function written(value, measure) {
  const [size, own] = [Math.abs(value) / 10 ** measure.power, suited(value, measure)];
  return own.unit === measure.unit || (size >= SMALL && size < LARGE) ? typed(value, measure.power) : `${typed(value, own.power)} ${own.unit}`;
}

/** A value with two digits of its error. */
export function withError(value, error, base = "") {
  if (value == null) return "–";
  const { unit, power } = suited(Math.max(Math.abs(value), error ?? 0), { unit: base });
  const magnitude = (number) => Math.floor(Math.log10(Math.abs(number)));
  const digits = error && value ? Math.min(Math.max(magnitude(value) - magnitude(error) + 2, 1), 12) : 4;
  if (power && digits > 6) return `${rounded(value / 10 ** power, digits)} ${unit} ± ${quantity(error, base, 2)}`;
  const spread = error == null ? "" : ` ± ${figure(error / 10 ** power, 2)}`;
  return `${(error ? figure : rounded)(value / 10 ** power, digits)}${spread}${unit === "°" ? "" : " "}${unit}`.trim();
}
