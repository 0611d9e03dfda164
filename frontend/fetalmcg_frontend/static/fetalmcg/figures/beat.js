// The averaged beat, its field map, and the separated components.

import { asText, axis, BLUE, draw, GREEN, GREY, INK, largest, ORANGE, rows, span } from "./plot.js";

const MAP_CELLS = 70;

export function drawBeat(element, { own }) {
  const { times_ms: x, channels } = own.beat;
  const traces = rows(own.beat, channels.length).map((y, k) => ({
    x,
    y,
    mode: "lines",
    name: asText(channels[k]),
    line: { color: `${INK}${channels.length > 12 ? "55" : "cc"}`, width: 0.9 },
  }));
  const xaxis = axis("Time from R, ms", { range: [x[0], x.at(-1)] });
  return draw(element, traces, { xaxis, yaxis: axis(own.unit), shapes: own.classes ? [] : waveSpans(own) });
}

function waveSpans({ waves_ms: waves }) {
  return Object.entries({ p: GREEN, qrs: BLUE, t: ORANGE })
    .filter(([wave]) => waves[wave])
    .map(([wave, color]) => span(waves[wave], color, wave.toUpperCase()));
}

// One panel for each class, side by side on one scale.
export function drawClasses(element, { own }) {
  const layout = { yaxis: axis(own.unit), shapes: waveSpans(own) };
  const width = 1 / own.classes.length;
  const traces = own.classes.flatMap((average, k) => {
    const suffix = k ? k + 1 : "";
    const title = `${average.label}, ${average.beats} beats; time from R, ms`;
    layout[`xaxis${suffix}`] = axis(title, { domain: [k * width, (k + 1) * width - 0.03], anchor: "y" });
    return rows(average, average.leads).map((y, lead) => ({
      x: average.times_ms,
      y,
      xaxis: `x${suffix}`,
      mode: "lines",
      name: `lead ${lead + 1}`,
      line: { color: [INK, BLUE, GREY][lead], width: 1.3 },
    }));
  });
  return draw(element, traces, layout);
}

// Gaussian-weighted interpolation, left blank away from the sensors.
function interpolated(xs, ys, values) {
  const nearest = xs.map((x, i) => Math.min(...xs.map((other, j) => Math.hypot(other - x, ys[j] - ys[i]) || Infinity)));
  const spacing = nearest.toSorted((a, b) => a - b)[Math.floor(0.8 * xs.length)];
  const [x, y] = [xs, ys].map((along) => {
    const [low, high] = [Math.min(...along) - spacing, Math.max(...along) + spacing];
    return Array.from({ length: MAP_CELLS }, (_, k) => low + ((high - low) * k) / (MAP_CELLS - 1));
  });
  const at = (u, v) => {
    const weights = xs.map((other, k) => Math.exp(-((other - u) ** 2 + (ys[k] - v) ** 2) / (0.7 * spacing ** 2)));
    const total = weights.reduce((sum, weight) => sum + weight);
    return total < 0.15 ? null : weights.reduce((sum, weight, k) => sum + weight * values[k], 0) / total;
  };
  return { x, y, z: y.map((v) => x.map((u) => at(u, v))) };
}

export function drawField(element, { own, evidence }) {
  const { times_ms: times, channels, indices } = own.beat;
  const peak = times.reduce((best, time, k) => (Math.abs(time) < Math.abs(times[best]) ? k : best), 0);
  const values = rows(own.beat, channels.length).map((row) => row[peak]);
  const names = channels.map(asText);
  const [x, y] = (evidence.sensors?.flat ?? [[], []]).map((along) => indices.map((k) => along[k]));
  // Several axes at one place make no single map.
  if (!evidence.sensors || x.length < 8 || new Set(x.map((u, k) => `${u} ${y[k]}`)).size < 0.8 * x.length) {
    const bars = { type: "bar", x: names, y: values, marker: { color: BLUE } };
    return draw(element, [bars], { xaxis: axis("Channel", { type: "category" }), yaxis: axis(own.unit) });
  }
  const map = {
    type: "heatmap",
    ...interpolated(x, y, values),
    zsmooth: "best",
    zmin: -largest(values),
    zmax: largest(values),
    colorscale: [
      [0, BLUE],
      [0.5, "#f7f7f7"],
      [1, ORANGE],
    ],
    colorbar: { title: { text: own.unit }, thickness: 12, outlinewidth: 0 },
    hoverinfo: "skip",
  };
  const sensors = {
    x,
    y,
    text: names,
    customdata: values,
    mode: "markers",
    marker: { color: INK, size: 3 },
    hovertemplate: "%{text}: %{customdata:.3r}<extra></extra>",
  };
  return draw(element, [map, sensors], {
    xaxis: axis("Across the array, mm"),
    yaxis: axis("Along, mm", { scaleanchor: "x" }),
  });
}

export function drawComponents(element, { components }) {
  if (!components) return element.replaceChildren("No component was left.");
  const traces = rows(components, components.count).map((row, k) => {
    const size = 1.9 * largest(row);
    const y = row.map((value) => k + 1 - value / size);
    return {
      x0: components.start_s,
      dx: 1 / components.rate_hz,
      y,
      mode: "lines",
      hoverinfo: "skip",
      line: { color: k % 2 ? GREY : INK, width: 0.8 },
    };
  });
  return draw(element, traces, {
    xaxis: axis("Time, s"),
    yaxis: axis("Component, spikiest first", { autorange: "reversed", dtick: 1 }),
  });
}
