// A subject's visits across the centiles, and her loops.

import { centileLayers, publishedLayers } from "./figures/norms.js";
import { asText, axis, BLUE, draw, embedded, GREEN, GREY, INK, largest, load, ORANGE } from "./figures/plot.js";

const { charts, loops } = embedded("figures");

function drawChart(element, { label, points, centiles, reference }) {
  const traces = centiles ? centileLayers(centiles, BLUE) : publishedLayers(reference, true);
  if (centiles)
    traces.push({
      name: "median",
      mode: "lines",
      x: centiles.x,
      y: centiles["50"],
      line: { color: GREY, width: 1 },
      hoverinfo: "skip",
    });
  [...new Set(points.map(({ fetus }) => fetus))].forEach((name, k) => {
    const own = points.filter(({ fetus }) => fetus === name);
    const marker = { color: [INK, ORANGE, GREEN][k % 3], symbol: ["circle", "diamond", "square"][k % 3], size: 8 };
    traces.push({
      name: asText(`fetus ${name}`),
      mode: "lines+markers",
      x: own.map(({ x }) => x),
      y: own.map(({ y }) => y),
      marker,
    });
  });
  return draw(element, traces, {
    showlegend: true,
    xaxis: axis("Gestational age, weeks"),
    yaxis: axis(label.split(", ").at(-1)),
  });
}

document.querySelectorAll("[data-chart]").forEach((element, k) => {
  drawChart(element, charts[k]);
});

const vectors = await Promise.all(
  loops.map(async ({ evidence, fetus }) => (await load(evidence)).fetuses[fetus].vector),
);
const reach = 1.1 * largest(vectors.flatMap(({ fetal_loop }) => fetal_loop.flat()));
document.querySelectorAll("[data-loop]").forEach((element, k) => {
  const [side, across, up] = vectors[k].fetal_loop;
  const square = { range: [-reach, reach], zeroline: true, zerolinecolor: `${INK}55`, constrain: "domain" };
  const traces = [
    { name: vectors[k].sided ? "heart's side" : "across, 1", x: side, y: up, mode: "lines", line: { color: BLUE } },
    { name: "across", x: across, y: up, mode: "lines", line: { color: ORANGE, dash: "dot" } },
  ];
  draw(element, traces, {
    showlegend: true,
    xaxis: axis("nAm", square),
    yaxis: axis("To the head, nAm", { ...square, scaleanchor: "x" }),
  });
});
