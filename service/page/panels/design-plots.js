// The plots of a design: its pulses as the AWG plays them, and what they do to the spins.

import { patiently, post } from "../lib/api.js";
import { byId } from "../lib/dom.js";
import { COLOURS, axis, draw, heading, line, scaleOf } from "../lib/plots.js";
import { quantity } from "../lib/units.js";
import { strengthOf } from "../names.js";

const AT_REST_HZ = 1e-9;

export const reference = (design, role) => ({ shape: "design", design: design.id, role });

/** Side by side, on one vertical axis. */
function sideBySide(titles, xTitle, gap = 0.04) {
  const layout = { annotations: [] };
  for (const [k, title] of titles.entries()) {
    const domain = titles.length === 1 ? [0, 1] : [(0.5 + gap / 2) * k, (0.5 + gap / 2) * k + 0.5 - gap / 2];
    layout[k ? "xaxis2" : "xaxis"] = axis(xTitle, { domain, zeroline: false });
    layout.annotations.push(heading(title, (domain[0] + domain[1]) / 2));
  }
  return layout;
}

export async function showPulses({ pulse, sequence, request }, signal) {
  const shots = [];
  for (const [name, one] of pulse ? [["", pulse]] : [["Excite: ", sequence.excite], ["Refocus: ", sequence.refocus]]) {
    const alone = { kind: "custom", pulses: [{ start_s: 0, pulse: one }], repetition_rate_hz: AT_REST_HZ };
    const found = await patiently(() => post("v1/previews", { sequence: alone, rig: request.rig, predict: false }, signal));
    shots.push({ ...found, ...found.timing.pulses[0], title: `${name}${quantity(one.duration_s, "s")}, ${strengthOf(found.waveform)}` });
  }
  signal.throwIfAborted();
  const [unit, scaled] = scaleOf(shots.map(({ start_s, stop_s }) => stop_s - start_s), "s");
  const layout = sideBySide(shots.map(({ title }) => title), `Time (${unit})`);
  const traces = shots.flatMap(({ drive, start_s, stop_s }, k) => {
    const [times, more] = [drive.time_s.map((time) => scaled(time - start_s)), { xaxis: k ? "x2" : "x", showlegend: !k }];
    layout[k ? "xaxis2" : "xaxis"].range = [-0.03, 1.03].map((share) => scaled(share * (stop_s - start_s)));
    return [line("I", times, drive.real, COLOURS.first, more), line("Q", times, drive.imag, COLOURS.second, more)];
  });
  byId("design-pulses").hidden = false;
  draw(byId("pulse-plot"), "I and Q of the designed pulses", traces, { ...layout, yaxis: axis("AWG (V)"), legend: { x: 1, y: 1 } });
}

/** Each is [title, figure, request]. */
function mapsOf(design) {
  if (design.sequence) {
    return [
      ["Exciting pulse: excitation", "excitation", { pulse: reference(design, "excite") }],
      ["Refocusing pulse: inversion", "inversion", { pulse: reference(design, "refocus") }],
    ];
  }
  const { angle_deg, phase_deg, centred } = design.request;
  const pulses = [["This design", reference(design)], ["Best bump", design.baselines.bump?.pulse]].filter(([, pulse]) => pulse);
  return pulses.map(([name, pulse]) => [`${name}: fidelity`, centred ? "centred_fidelity" : "fidelity", { pulse, angle_deg, phase_deg }]);
}

export async function showMaps(design, signal) {
  const maps = [];
  for (const [title, figure, request] of mapsOf(design)) {
    const found = await patiently(() => post("v1/maps", { ...request, rig: design.request.rig }, signal));
    maps.push({ ...found, title, z: found[figure] });
  }
  signal.throwIfAborted();
  const [[xUnit, xScaled], [yUnit, yScaled]] = [maps[0].offsets_hz, maps[0].couplings_hz].map((values) => scaleOf(values, "Hz"));
  const hovertemplate = `offset %{x:.4g} ${xUnit}, coupling %{y:.4g} ${yUnit}: %{z:.4f}<extra></extra>`;
  const traces = maps.map(({ offsets_hz, couplings_hz, z }, k) => ({
    type: "heatmap", x: offsets_hz.map(xScaled), y: couplings_hz.map(yScaled), z, xaxis: k ? "x2" : "x", coloraxis: "coloraxis", hovertemplate,
  }));
  byId("design-maps").hidden = false;
  draw(byId("map-plot"), "What the pulses do to spins of each offset and coupling", traces, {
    ...sideBySide(maps.map(({ title }) => title), `Offset (${xUnit})`),
    yaxis: axis(`Coupling (${yUnit})`),
    coloraxis: { colorscale: "Viridis", cmin: 0, cmax: 1, colorbar: { thickness: 12, outlinewidth: 0 } },
  });
}
