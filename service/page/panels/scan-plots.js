// The curve of a scan: as predicted, and with a record over it.

import { byId, fill } from "../lib/dom.js";
import { COLOURS, axis, draw, line, scaleOf } from "../lib/plots.js";
import { quantity } from "../lib/units.js";

/** A quadrature under this share of the curve is left out of the plot. */
const FAINT = 0.05;
const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);

/** The axis of a scan's values, and those values in its unit. */
function axisOf({ fields, unit }, values) {
  const [shown, scaled] = scaleOf(values, { deg: "°", 1: "" }[unit] ?? unit);
  const name = fields.map((path) => path.replace("sequence.", "")).join(", ");
  return [axis(shown ? `${name} (${shown})` : name, { zeroline: false }), values.map(scaled)];
}

export function drawScan({ scan, prediction }) {
  byId("scan-figure").hidden = !scan;
  if (!scan) return;
  const column = (name) => scan.points.map((point) => point[name]);
  const [xaxis, x] = axisOf(scan, column("value"));
  const [unit, scaled] = scaleOf([...column("echo_x"), ...column("echo_y")], "s");
  const signed = (name, field, colour) => line(name, x, column(field).map(scaled), colour, { mode: "lines+markers", marker: { size: 4 } });
  const traces = [signed("∫Y dt", "echo_y", COLOURS.first), signed("∫X dt", "echo_x", COLOURS.second), line("SNR", x, column("snr"), COLOURS.ink, { yaxis: "y2" })];
  const pass = `${scan.points.length} points take ${scan.shots} shots, and ${quantity(scan.pass_s, "s", 3)} for each pass.`;
  fill(byId("scan-pass"), `${pass} The peaks and the duty cycle above are of the whole scan. All else is of its first point.`);
  byId("scan-plot").hidden = !prediction;
  if (!prediction) return;
  draw(byId("scan-plot"), "The predicted echo at each point of the scan, with its sign, and its SNR", traces, {
    xaxis: { ...xaxis, anchor: "y2" },
    yaxis: axis(`Echo (${unit})`, { domain: [0.42, 1], rangemode: "tozero" }),
    yaxis2: axis("SNR", { domain: [0, 0.34], rangemode: "tozero", nticks: 4 }),
  });
}

/** `scan` is that of a comparison. */
export function drawMeasuredScan(element, scan) {
  const [xaxis, x] = axisOf(scan, scan.values);
  const order = [...x.keys()].sort((one, other) => x[one] - x[other]);
  const sorted = (values) => order.map((k) => values[k]);
  const part = (name, predicted, measured, colour, dark) => [
    ...(measured ? [{ name: `${name}measured`, x, y: measured, mode: "markers", marker: { color: colour, size: 5 }, error_y: { array: scan.errors, color: colour, thickness: 1, width: 0 } }] : []),
    line(`${name}predicted`, sorted(x), sorted(predicted), dark, { width: 2 }),
  ];
  const turned = largest([...scan.predicted_imag, ...(scan.measured_imag ?? []).map((value, k) => Math.max(Math.abs(value) - 4 * scan.errors[k], 0))]);
  const traces = [
    ...part("Echo ", scan.predicted, scan.measured, COLOURS.first, "#0b3560"),
    ...(turned > FAINT * largest(scan.predicted) ? part("Other quadrature ", scan.predicted_imag, scan.measured_imag, COLOURS.second, "#7d3c00") : []),
  ];
  draw(element, "The measured points of the scan with their errors, over the predicted curve", traces, { xaxis, yaxis: axis("Signed SNR of a shot", { rangemode: "tozero" }), showlegend: true });
}
