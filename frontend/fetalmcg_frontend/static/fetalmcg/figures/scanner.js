// The figures of the whole-torso analyses.

import { AMBER, asText, axis, BLUE, draw, GREEN, GREY, INK, largest, ORANGE, PINK, rows, unpack } from "./plot.js";

const SHOWN_S = 8;

function onSlide(element, most, value, show) {
  const slider = element.parentElement.querySelector("input");
  Object.assign(slider, { max: most, value });
  slider.addEventListener("input", () => show(Number(slider.value)));
  return show(value);
}

function beamformer(element, result, evidence) {
  const series = evidence.beamformer.map((own) => ({ ...own, values: unpack(own) }));
  const count = series.length;
  return onSlide(element, Math.max(0, series[0].values.length / series[0].rate_hz - SHOWN_S), 0, (from) => {
    const layout = { xaxis: axis("Time, s", { anchor: `y${count > 1 ? count : ""}` }), annotations: [] };
    const traces = series.map(({ start_s, rate_hz, values }, k) => {
      const [suffix, first] = [k ? k + 1 : "", Math.round(from * rate_hz)];
      layout[`yaxis${suffix}`] = axis("nAm", {
        domain: [(count - k - 1) / count, (count - k - 0.2) / count],
        nticks: 4,
      });
      const title = { text: asText(result.beamformer[k].organ), showarrow: false, xref: "paper", yref: "paper" };
      layout.annotations.push({ ...title, x: 0, y: (count - k - 0.2) / count, xanchor: "left", yanchor: "bottom" });
      const y = values.slice(first, first + SHOWN_S * rate_hz);
      return {
        x0: start_s + first / rate_hz,
        dx: 1 / rate_hz,
        y,
        yaxis: `y${suffix}`,
        mode: "lines",
        line: { color: INK, width: 1 },
        hoverinfo: "skip",
      };
    });
    return draw(element, traces, layout);
  });
}

function uterus(element, _result, { uterus: wall }) {
  const frames = rows(wall, wall.times_s.length);
  const strongest = frames.map((frame) => largest(frame.filter((_, k) => wall.seen[k])));
  const [x, y, z] = wall.vertices;
  const seen = wall.triangles[0].map((_, t) => wall.triangles.filter((corners) => wall.seen[corners[t]]).length > 1);
  const mesh = (wanted) => {
    const [i, j, k] = wall.triangles.map((corners) => corners.filter((_, t) => seen[t] === wanted));
    return { type: "mesh3d", x, y, z, i, j, k, hoverinfo: "skip", lighting: { ambient: 0.85, diffuse: 0.25 } };
  };
  // The camera starts over the strongest current, which may be at the back.
  const top = frames[wall.peak_frame].findIndex((value, k) => wall.seen[k] && value === strongest[wall.peak_frame]);
  const middle = wall.vertices.map((values) => values.reduce((sum, value) => sum + value) / values.length);
  const outward = wall.vertices.map((values, k) => values[top] - middle[k]);
  const vector = (values, size) =>
    Object.fromEntries(["x", "y", "z"].map((name, k) => [name, (size * values[k]) / Math.hypot(...values)]));
  const eye = vector(
    outward.map((value, k) => value / Math.hypot(...outward) + 0.3 * wall.axes[0][k] + 0.2 * wall.axes[1][k]),
    2.1,
  );
  const scene = { aspectmode: "data", camera: { eye, up: vector(wall.axes[0], 1) } };
  for (const name of ["x", "y", "z"]) scene[`${name}axis`] = axis(`${name}, mm`, { nticks: 5 });
  const colours = {
    colorscale: "Viridis",
    cmin: 0,
    cmax: largest(strongest),
    colorbar: { title: { text: "nAm/cm²" }, thickness: 14 },
  };
  return onSlide(element, frames.length - 1, wall.peak_frame, async (frame) => {
    const time = wall.times_s[frame];
    element.parentElement.querySelector("[data-time]").textContent = time.toFixed(0);
    const unseen = { ...mesh(false), color: "#c3cad1", name: "not seen by the array", showlegend: true };
    const traces = [{ ...mesh(true), ...colours, intensity: frames[frame] }, ...(unseen.i.length ? [unseen] : [])];
    await draw(element, traces, { scene, uirevision: "kept", showlegend: true, margin: { l: 0, r: 0, t: 30, b: 0 } });
    const now = { type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1, line: { color: ORANGE, width: 1.5 } };
    const course = { x: wall.times_s, y: strongest, mode: "lines", line: { color: BLUE }, hoverinfo: "x+y" };
    await draw(element.parentElement.querySelector("[data-strength]"), [course], {
      xaxis: axis("Time, s"),
      yaxis: axis("Strongest, nAm/cm²", { rangemode: "tozero" }),
      shapes: [now],
    });
  });
}

function evoked(element, _result, { evoked: { times_ms: x, average, plus_minus } }) {
  const traces = [
    { name: "average", x, y: average, mode: "lines", line: { color: BLUE } },
    { name: "plus-minus control", x, y: plus_minus, mode: "lines", line: { color: GREY, dash: "dash" } },
  ];
  return draw(element, traces, { showlegend: true, xaxis: axis("Time from the stimulus, ms"), yaxis: axis("fT") });
}

function plan(element, { plan: { depths_mm, layouts } }) {
  const traces = layouts.map(({ name, sensitivity_fT_per_nAm }, k) => ({
    name,
    x: depths_mm,
    y: sensitivity_fT_per_nAm,
    line: { color: [BLUE, ORANGE, GREEN, PINK, AMBER, INK][k], width: 1.5 },
    marker: { symbol: k },
    mode: "lines+markers",
  }));
  const yaxis = axis("At the best sensor, fT per nAm", { type: "log", dtick: "D2", minorloglabels: "complete" });
  return draw(element, traces, { showlegend: true, xaxis: axis("Depth below the skin in front, mm"), yaxis });
}

export const SCANNER = { beamformer, uterus, evoked, plan };
