// The plots of a preview.

import { placesPlayed } from "../editor/custom.js";
import { button, byId, fill } from "../lib/dom.js";
import { rounded } from "../lib/numbers.js";
import { COLOURS, axis, draw, heading, line, magnitude, scaleOf } from "../lib/plots.js";
import { holdsEcho } from "../names.js";

const MOST_SHADED = 100;
const MOST_ZOOMS = 4;
/** What the echo's plot can show. A quadrature keeps its sign. */
const PARTS = { "|X + iY|": magnitude, X: ({ real }) => real, Y: ({ imag }) => imag };
const NO_FIELD = { time_s: [], real: [], imag: [] };
let [zoom, part] = ["Whole shot", "|X + iY|"];

/** Fills a group with buttons of which one is pressed. `choose` is expected to fill it again. */
function offer(group, labels, chosen, choose) {
  const buttons = labels.map((label, place) => {
    const choice = button(label, () => {
      choose(label);
      group.children[place].focus();
    });
    choice.ariaPressed = String(label === chosen);
    return choice;
  });
  fill(group, buttons);
}

/** By the last pulse or window, since the AWG may pad a short shot to many times its length. */
const timeScale = ({ pulses, windows_s }) => scaleOf([pulses.at(-1).stop_s, windows_s.at(-1)?.[1] ?? 0], "s");

/** What the form calls each of `timing.pulses`, which are in the order of time. */
export function pulseNames(found) {
  const { pulses } = found.sequence;
  if (!pulses) return placesPlayed(found).map((place) => place[0].toUpperCase() + place.slice(1));
  return [...pulses.keys()].sort((one, other) => pulses[one].start_s - pulses[other].start_s).map((k) => `Pulse ${k + 1}`);
}

/** The spans that the zoom buttons show, by their labels. */
function spansOf(found) {
  const spans = { "Whole shot": null };
  const names = pulseNames(found);
  for (const name of [...new Set(names)].slice(0, MOST_ZOOMS)) {
    const { start_s, stop_s } = found.timing.pulses[names.indexOf(name)];
    const margin = 0.15 * (stop_s - start_s);
    if (margin) spans[name] = [start_s - margin, stop_s + 2 * margin];
  }
  return spans;
}

export function drawShot(found) {
  const { drive, rig, timing, b1_mt_per_field } = found;
  const field = found.field ?? NO_FIELD;
  const spans = spansOf(found);
  if (!(zoom in spans)) zoom = "Whole shot";
  offer(byId("zoom"), Object.keys(spans), zoom, (label) => {
    zoom = label;
    drawShot(found);
  });

  const [unit, scaled] = timeScale(timing);
  const [driveTimes, fieldTimes] = [drive, field].map((series) => series.time_s.map(scaled));
  const limit = rig.awg.max_volts;
  const ends = [0, scaled(timing.duration_s)];
  const [fieldUnit, inUnit] = scaleOf(magnitude(field).map((value) => value * b1_mt_per_field), "mT");
  const b1 = (values) => values.map((value) => inUnit(value * b1_mt_per_field));
  const lower = { yaxis: "y2", showlegend: false };
  const traces = [
    line("I, X", driveTimes, drive.real, COLOURS.first),
    line("Q, Y", driveTimes, drive.imag, COLOURS.second),
    line("Magnitude", driveTimes, magnitude(drive), COLOURS.faint, { width: 1, zorder: -1 }),
    line("Limit", [...ends, null, ...ends], [limit, limit, null, -limit, -limit], COLOURS.limit, { dash: "dash", width: 1 }),
    line("|B1|", fieldTimes, b1(magnitude(field)), COLOURS.faint, { ...lower, width: 1 }),
    line("X", fieldTimes, b1(field.real), COLOURS.first, lower),
    line("Y", fieldTimes, b1(field.imag), COLOURS.second, lower),
  ];
  const shaded = (name, stretches, fillcolor) =>
    (stretches.length > MOST_SHADED ? [] : stretches).map(([start_s, stop_s], place) => ({
      type: "rect", x0: scaled(start_s), x1: scaled(stop_s), yref: "paper", y0: 0, y1: 1, layer: "below",
      fillcolor, line: { width: 0 }, name, showlegend: place === 0,
    }));
  const shapes = [...shaded("Window", timing.windows_s, COLOURS.window), ...shaded("Blind", found.blind_s, COLOURS.blind)];
  const thinned = drive.thinned || field.thinned ? ", thinned to its extremes" : "";
  draw(byId("shot-plot"), "I and Q against the limit, and the intra-cavity field", traces, {
    xaxis: axis(`Time (${unit})${thinned}`, { anchor: "y2", zeroline: false, range: spans[zoom]?.map(scaled) ?? [-0.01 * ends[1], ends[1]] }),
    yaxis: axis("AWG (V)", { domain: [found.field ? 0.5 : 0, 1], range: [-1.15 * limit, 1.15 * limit] }),
    yaxis2: axis(`B1 (${fieldUnit})`, { domain: [0, 0.44], visible: Boolean(found.field) }),
    shapes,
  });
}

/** The signed integrals of the first echo. The smaller one keeps no digits beyond the larger's. */
function areaWords({ prediction: { echoes }, timing }) {
  const [unit, scaled] = timeScale(timing);
  const areas = [echoes[0].echo_x, echoes[0].echo_y].map(scaled);
  const step = 10 ** (Math.floor(Math.log10(Math.hypot(...areas) || 1)) - 2);
  const [x, y] = areas.map((area) => rounded(step * Math.round(area / step), 3));
  return `${echoes.length > 1 ? "First echo: " : ""}∫X dt = ${x} ${unit}, ∫Y dt = ${y} ${unit}`;
}

/** Other pulses have other lengths, so their echoes are moved to where the form's first window begins. */
export function drawEcho(found) {
  const shown = [found, found.square, found.ideal].filter((outcome) => outcome?.prediction && holdsEcho(outcome.prediction));
  offer(byId("echo-part"), Object.keys(PARTS), part, (label) => {
    part = label;
    drawEcho(found);
  });
  fill(byId("echo-area"), shown.includes(found) ? areaWords(found) : null);
  if (!shown.length) {
    const hint = !found.prediction ? "The echo is not predicted." : found.timing.windows_s.length ? "There is no echo to draw." : "Add a window to see the echo.";
    return draw(byId("echo-plot"), hint, [], { xaxis: { visible: false }, yaxis: { visible: false }, annotations: [{ ...heading(hint, 0.5), y: 0.5 }] });
  }
  const [unit, scaled] = timeScale(found.timing);
  const curve = (outcome, name, colour, style) => {
    if (!shown.includes(outcome)) return [];
    const { echo, prediction } = outcome;
    const shift = found.prediction.echoes[0].start_s - prediction.echoes[0].start_s;
    const stops = new Set(echo.thinned ? [] : prediction.echoes.map((one) => one.stop_s));
    const broken = (values) => values.flatMap((value, k) => (stops.has(echo.time_s[k]) ? [value, null] : [value]));
    return [line(name, broken(echo.time_s.map((time) => scaled(time + shift))), broken(PARTS[part](echo)), colour, style)];
  };
  const traces = [
    ...curve(found.ideal, "Ideal", COLOURS.faint, { dash: "dot", legendrank: 3 }),
    ...curve(found.square, "Square", COLOURS.second, { width: 1.3, legendrank: 2 }),
    ...curve(found, "These pulses", COLOURS.first, { width: 2.2, legendrank: 1 }),
  ];
  draw(byId("echo-plot"), "The predicted echo, beside those of square and ideal pulses", traces, {
    xaxis: axis(`Time (${unit})${found.echo.thinned ? ", thinned to its extremes" : ""}`),
    yaxis: axis(`Echo field ${part}`, { rangemode: "tozero" }),
    showlegend: true,
  });
}
