// The plots of a preview.

import { placesPlayed } from "../editor/custom.js";
import { button, byId, fill } from "../lib/dom.js";
import { COLOURS, axis, draw, heading, line, magnitude, scaleOf } from "../lib/plots.js";

const MOST_SHADED = 100;
const MOST_ZOOMS = 4;
let zoom = "Whole shot";

/** What the form calls each of `timing.pulses`, which are in the order of time. */
function pulseNames(found) {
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
  const { drive, field, rig, timing, prediction } = found;
  const spans = spansOf(found);
  if (!(zoom in spans)) zoom = "Whole shot";
  const buttons = Object.keys(spans).map((label, place) => {
    const choice = button(label, () => {
      zoom = label;
      drawShot(found);
      byId("zoom").children[place].focus();
    });
    choice.ariaPressed = String(label === zoom);
    return choice;
  });
  fill(byId("zoom"), buttons);

  const [unit, scaled] = scaleOf([timing.duration_s], "s");
  const [driveTimes, fieldTimes] = [drive, field].map((series) => series.time_s.map(scaled));
  const limit = rig.awg.max_volts;
  const ends = [0, scaled(timing.duration_s)];
  const lower = { yaxis: "y2", showlegend: false };
  const traces = [
    line("I, X", driveTimes, drive.real, COLOURS.first),
    line("Q, Y", driveTimes, drive.imag, COLOURS.second),
    line("Magnitude", driveTimes, magnitude(drive), COLOURS.faint, { width: 1, zorder: -1 }),
    line("Limit", [...ends, null, ...ends], [limit, limit, null, -limit, -limit], COLOURS.limit, { dash: "dash", width: 1 }),
    line("|E|", fieldTimes, magnitude(field), COLOURS.faint, { ...lower, width: 1 }),
    line("X", fieldTimes, field.real, COLOURS.first, lower),
    line("Y", fieldTimes, field.imag, COLOURS.second, lower),
  ];
  const windows = prediction.echoes.length > MOST_SHADED ? [] : prediction.echoes;
  const shapes = windows.map(({ start_s, stop_s }, place) => ({
    type: "rect", x0: scaled(start_s), x1: scaled(stop_s), yref: "paper", y0: 0, y1: 1, layer: "below",
    fillcolor: COLOURS.window, line: { width: 0 }, name: "Window", showlegend: place === 0,
  }));
  const thinned = drive.thinned || field.thinned ? ", thinned to its extremes" : "";
  draw(byId("shot-plot"), "I and Q against the limit, and the intra-cavity field", traces, {
    xaxis: axis(`Time (${unit})${thinned}`, { anchor: "y2", zeroline: false, range: spans[zoom]?.map(scaled) ?? [-0.01 * ends[1], ends[1]] }),
    yaxis: axis("AWG (V)", { domain: [0.5, 1], range: [-1.15 * limit, 1.15 * limit] }),
    yaxis2: axis("Field (2√photons)", { domain: [0, 0.44] }),
    shapes,
  });
}

/** Other pulses have other lengths, so their echoes are moved to where the form's first window begins. */
export function drawEcho(found) {
  if (!found.prediction.echoes.length) {
    const hint = "Add a window to see the echo.";
    return draw(byId("echo-plot"), hint, [], { xaxis: { visible: false }, yaxis: { visible: false }, annotations: [{ ...heading(hint, 0.5), y: 0.5 }] });
  }
  const [unit, scaled] = scaleOf([found.timing.duration_s], "s");
  const curve = (outcome, name, colour, style) => {
    if (!outcome?.prediction.echoes.length) return [];
    const { echo, prediction } = outcome;
    const shift = found.prediction.echoes[0].start_s - prediction.echoes[0].start_s;
    const stops = new Set(echo.thinned ? [] : prediction.echoes.map((one) => one.stop_s));
    const broken = (values) => values.flatMap((value, k) => (stops.has(echo.time_s[k]) ? [value, null] : [value]));
    return [line(name, broken(echo.time_s.map((time) => scaled(time + shift))), broken(magnitude(echo)), colour, style)];
  };
  const traces = [
    ...curve(found.ideal, "Ideal", COLOURS.faint, { dash: "dot", legendrank: 3 }),
    ...curve(found.square, "Square", COLOURS.second, { width: 1.3, legendrank: 2 }),
    ...curve(found, "These pulses", COLOURS.first, { width: 2.2, legendrank: 1 }),
  ];
  draw(byId("echo-plot"), "The predicted echo, beside those of square and ideal pulses", traces, {
    xaxis: axis(`Time (${unit})${found.echo.thinned ? ", thinned to its extremes" : ""}`),
    yaxis: axis("Echo field |X + iY|", { rangemode: "tozero" }),
  });
}
