// The volume conductor under the sensors, with the dipoles found and the peak vector.

import { AMBER, asText, axis, BLUE, draw, GREEN, GREY, INK, ORANGE, SKY } from "./plot.js";

const TISSUES = { body: [AMBER, 0.4], sac: [SKY, 0.18], abdomen: [GREY, 0.12] };
const MARGIN_MM = 30;
const ARROW_MM = 55;

const columns = (points) =>
  Object.fromEntries(["x", "y", "z"].map((name, k) => [name, points.map((point) => point[k])]));

export function drawAnatomy(element, { evidence: { anatomy, sensors }, fetus, own }) {
  const surfaces = anatomy?.surfaces ?? [];
  const traces = surfaces.map(({ kind, vertices: [x, y, z], triangles: [i, j, k] }, place) => {
    const [color, opacity] = TISSUES[kind];
    const showlegend = surfaces.findIndex((other) => other.kind === kind) === place;
    return {
      type: "mesh3d",
      name: kind,
      legendgroup: kind,
      x,
      y,
      z,
      i,
      j,
      k,
      color,
      opacity,
      showlegend,
      hoverinfo: "skip",
    };
  });
  const dots = (name, places, marker, text) => ({
    type: "scatter3d",
    mode: "markers",
    name,
    ...places,
    marker,
    text,
    hoverinfo: text ? "text" : "name",
  });
  const [x, y, z] = sensors.positions;
  traces.push(dots("sensors", { x, y, z }, { size: 2.5, color: BLUE }, sensors.names.map(asText)));
  if (anatomy) {
    traces.push(
      dots(
        "coils",
        columns(Object.values(anatomy.coils)),
        { size: 4, color: GREEN, symbol: "diamond" },
        Object.keys(anatomy.coils).map(asText),
      ),
    );
  }
  if (own) {
    const [from, along] = [fetus.vector.position_mm, own.vector.peak_vector];
    const tip = from.map((value, k) => value + (ARROW_MM * along[k]) / Math.hypot(...along));
    traces.push(dots("dipoles", columns(own.vector.dipoles), { size: 4.5, color: ORANGE }));
    traces.push({
      type: "scatter3d",
      mode: "lines",
      name: "peak vector",
      ...columns([from, tip]),
      line: { color: INK, width: 6 },
      hoverinfo: "name",
    });
  }

  // The torso runs far beyond the array; the view is cut to what matters.
  const framed = traces.filter(({ name }) => name !== "abdomen");
  const scene = {
    aspectmode: "manual",
    aspectratio: {},
    camera: { eye: { x: 1.25, y: -0.75, z: 0.55 }, center: { z: -0.1 } },
  };
  for (const name of ["x", "y", "z"]) {
    const values = framed.flatMap((trace) => trace[name]);
    const range = [Math.min(...values) - MARGIN_MM, Math.max(...values) + MARGIN_MM];
    scene[`${name}axis`] = axis(`${name}, mm`, { range, nticks: 5, tickfont: { size: 10 } });
    scene.aspectratio[name] = (range[1] - range[0]) / 380;
  }
  return draw(element, traces, { scene, uirevision: "kept", showlegend: true, margin: { l: 0, r: 0, t: 30, b: 0 } });
}
