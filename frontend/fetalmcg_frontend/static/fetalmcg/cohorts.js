// A metric against age or size, with its fit and bins.

import { asText, axis, cohortStyle, draw, INK } from "./figures/plot.js";

function pointsOf(cohort, points) {
  const { color, symbol } = cohortStyle(cohort);
  return {
    name: asText(cohort || "no cohort"),
    mode: "markers",
    x: points.map(({ x }) => x),
    y: points.map(({ y }) => y),
    customdata: points.map(({ session }) => session),
    text: points.map(({ subject, fetus }) => asText(`${subject}, fetus ${fetus}`)),
    hovertemplate: "%{text}<br>%{y:.4~r} at %{x:.1f}<extra></extra>",
    marker: { color, size: 9, opacity: 0.85, symbol: points.map(({ outlier }) => (outlier ? "x" : symbol)) },
  };
}

async function drawCohort(element, { points, curve, bins }) {
  const traces = [...Map.groupBy(points, ({ cohort }) => cohort)].sort().map(([name, own]) => pointsOf(name, own));
  if (curve) traces.push({ name: "fit", mode: "lines", ...curve, line: { color: INK, width: 1.5 }, hoverinfo: "skip" });
  traces.push({
    name: "bin mean ± SD",
    mode: "markers",
    x: bins.map(({ weeks }) => weeks),
    y: bins.map(({ mean }) => mean),
    error_y: { array: bins.map(({ sd }) => sd ?? 0), thickness: 1.2 },
    marker: { color: INK, symbol: "square-open", size: 8 },
    hovertemplate: "%{y:.4~r} at %{x} weeks<extra></extra>",
  });
  await draw(element, traces, { showlegend: true, xaxis: axis(element.dataset.x), yaxis: axis(element.dataset.y) });
  element.on(
    "plotly_click",
    ({ points: [{ customdata }] }) => customdata && location.assign(`/sessions/${customdata}/`),
  );
}

const chart = document.getElementById("cohort-chart");
if (chart) await drawCohort(chart, JSON.parse(document.getElementById("statistics").textContent));
