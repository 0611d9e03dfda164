// What every figure shares. The colours are Okabe and Ito's, which colour-blind readers can tell apart.

export const INK = "#1c2733";
export const GREY = "#8d99a6";
export const BLUE = "#0072b2";
export const ORANGE = "#d55e00";
export const GREEN = "#009e73";
export const PINK = "#cc79a7";
export const SKY = "#56b4e9";
export const AMBER = "#e69f00";

// Plotly reads its labels as markup.
export function asText(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export function axis(title, more = {}) {
  return { title: { text: title, standoff: 6 }, gridcolor: "#edf0f3", zeroline: false, automargin: true, ...more };
}

export function span([x0, x1], color, text) {
  const label = text && { text, textposition: "top center", font: { size: 11, color: INK } };
  return {
    type: "rect",
    yref: "paper",
    x0,
    x1,
    y0: 0,
    y1: 1,
    fillcolor: `${color}26`,
    line: { width: 0 },
    layer: "below",
    label,
  };
}

export function draw(element, traces, layout) {
  const defaults = {
    margin: { l: 55, r: 12, t: layout.showlegend ? 30 : 10, b: 42 },
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    showlegend: false,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
  };
  const svg = {
    name: "svg",
    title: "Download as SVG",
    icon: Plotly.Icons.disk,
    click: (plot) => Plotly.downloadImage(plot, { format: "svg" }),
  };
  const buttons = layout.scene ? ["toImage", "resetCameraDefault3d"] : ["toImage", svg, "resetScale2d"];
  const config = { responsive: true, displaylogo: false, modeBarButtons: [buttons] };
  return Plotly.react(element, traces, { ...defaults, ...layout }, config);
}

export function unpack({ int16, scale }) {
  const bytes = Uint8Array.from(atob(int16), (letter) => letter.charCodeAt(0));
  return Float32Array.from(new Int16Array(bytes.buffer), (count) => count * scale);
}

export function rows(packed, count) {
  const values = unpack(packed);
  const length = values.length / count;
  return Array.from({ length: count }, (_, k) => values.subarray(k * length, (k + 1) * length));
}

export function largest(values) {
  return values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
}

export function band(name, x, [low, high], color) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", legendgroup: name };
  return [
    { ...edge, y: low, showlegend: false },
    { ...edge, y: high, name, fill: "tonexty", fillcolor: color },
  ];
}

export async function load(address, options) {
  const response = await fetch(address, options);
  const answer = await response.json().catch(() => ({}));
  if (!response.ok)
    throw Object.assign(new Error(answer.detail ?? `the server answered ${response.status}`), {
      status: response.status,
    });
  return answer;
}

export function embedded(id) {
  return JSON.parse(document.getElementById(id).textContent);
}
