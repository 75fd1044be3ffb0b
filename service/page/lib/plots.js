// Plotly in the page's style. Plotly reads labels as markup, so every label is escaped here.

import { suited } from "./units.js";

export const COLOURS = { first: "#1f6fb8", second: "#d9771c", faint: "#8794a3", ink: "#1c2733", limit: "#b3261e", window: "#e9f3ec", blind: "#f1ece6" };

const CONFIG = { displaylogo: false, showTips: false, modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]] };
const ENTITIES = { "&": "&amp;", "<": "&lt;", ">": "&gt;" };
const plain = (text) => text.replace(/[&<>]/g, (character) => ENTITIES[character]);

const resizer = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) {
    if (contentRect.width) Plotly.relayout(target, { width: contentRect.width, height: contentRect.height });
  }
});

export const axis = (title, more) => ({
  title: { text: plain(title), standoff: 6 },
  gridcolor: "#eceff3",
  zerolinecolor: "#d9dfe6",
  exponentformat: "e",
  automargin: true,
  ...more,
});

export const line = (name, x, y, color, { dash, width = 1.6, ...more } = {}) => ({
  name: plain(name), x, y, mode: "lines", line: { color, dash, width }, ...more,
});

const dots = (name, x, y, color, more) => ({
  name: plain(name), x, y, mode: "markers", marker: { color, size: x.length > 200 ? 3 : x.length > 15 ? 5 : 9, opacity: 0.45 }, ...more,
});

export const heading = (text, x) => ({
  text: plain(text), x, y: 1, xref: "paper", yref: "paper", xanchor: "center", yanchor: "bottom", showarrow: false,
});

export const magnitude = ({ real, imag }) => real.map((value, k) => Math.hypot(value, imag[k]));

/** The unit that suits these values, and a function that puts a value into it. Without a `base`, values stay as they are. */
export function scaleOf(values, base) {
  const { unit, power } = suited(values.reduce((most, value) => Math.max(most, Math.abs(value)), 0), { unit: base });
  return [unit, (value) => value / 10 ** power];
}

/** `description` stands in for the plot with a screen reader. */
export function draw(element, description, traces, layout) {
  element.role = "img";
  element.ariaLabel = description;
  const frame = {
    font: { family: getComputedStyle(element).fontFamily, size: 12, color: "#465361" },
    margin: { l: 52, r: 8, t: 28, b: 38 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    modebar: { orientation: "v" },
    hovermode: "closest",
    width: element.clientWidth || undefined,
    height: element.clientHeight || undefined,
  };
  Plotly.react(element, traces, { ...frame, ...layout }, CONFIG);
  resizer.observe(element);
}

/** Measured points with their fit above, and the residual below. `parts` are [name, measured, fitted]. */
export function drawFit(element, xTitle, x, parts, model, yTitle = "Signal") {
  const traces = parts.flatMap(([name, measured, fitted], k) => {
    const colour = [COLOURS.first, COLOURS.second][k];
    const residual = measured.map((value, n) => value - fitted[n]);
    return [
      dots(`${name} measured`.trim(), x, measured, colour),
      line(`${name} ${model}`.trim(), x, fitted, ["#0b3560", "#7d3c00"][k], { width: 2 }),
      dots(`${name} residual`.trim(), x, residual, colour, { yaxis: "y2", showlegend: false }),
    ];
  });
  draw(element, `The measured points, the ${model} curve and the residual`, traces, {
    xaxis: axis(xTitle, { anchor: "y2", zeroline: false }),
    yaxis: axis(yTitle, { domain: [0.33, 1] }),
    yaxis2: axis("Residual", { domain: [0, 0.26], nticks: 4 }),
  });
}
