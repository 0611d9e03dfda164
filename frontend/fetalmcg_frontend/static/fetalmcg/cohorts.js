// A metric against age or size, with its fit, bands, bins and the published values.

import { binLayer, centileLayers, publishedLayers } from "./figures/norms.js";
import { asText, axis, BLUE, cohortStyle, draw, embedded, INK } from "./figures/plot.js";

function pointsOf(cohort, points) {
  const { color, symbol } = cohortStyle(cohort);
  const many = points.length > 300;
  return {
    name: asText(cohort || "no cohort"),
    mode: "markers",
    x: points.map(({ x }) => x),
    y: points.map(({ y }) => y),
    customdata: points.map(({ session, subject_id }) =>
      session ? `/sessions/${session}/` : `/subjects/${subject_id}/`,
    ),
    text: points.map(({ subject, fetus, imported }) =>
      asText(`${subject}, fetus ${fetus}${imported ? " (imported)" : ""}`),
    ),
    hovertemplate: "%{text}<br>%{y:.4~r} at %{x:.1f}<extra></extra>",
    marker: {
      color,
      size: many ? 4 : 8,
      opacity: many ? 0.5 : 0.85,
      symbol: points.map(({ outlier, imported }) => (outlier ? "x" : imported ? `${symbol}-open` : symbol)),
    },
  };
}

function fitOf(name, curve, color, dash) {
  const line = (y, more) => ({ mode: "lines", x: curve.x, y, hoverinfo: "skip", ...more });
  const intervals = Object.entries({ 90: "dot", 95: "dash" }).flatMap(([percent, dash]) =>
    curve[`prediction_${percent}`].map((y, k) => {
      const title = asText(`${name} ${percent}% prediction`.trim());
      return line(y, {
        name: title,
        legendgroup: title,
        showlegend: !k,
        visible: "legendonly",
        line: { color, dash, width: 1 },
      });
    }),
  );
  return [line(curve.y, { name: asText(`${name} fit`.trim()), line: { color, dash, width: 1.8 } }), ...intervals];
}

async function drawCohorts(element, shown) {
  const [[firstName, first]] = shown;
  const byAge = first.by === "gestational_age";
  const traces = centileLayers(first.centiles, firstName ? cohortStyle(firstName).color : BLUE);
  const points = shown.flatMap(([, part]) => part.points);
  for (const name of [...new Set(points.map(({ cohort }) => cohort))].sort()) {
    traces.push(
      pointsOf(
        name,
        points.filter(({ cohort }) => cohort === name),
      ),
    );
  }
  for (const [k, [name, { curve }]] of shown.entries()) {
    const [color, dash] = [name ? cohortStyle(name).color : INK, k ? "longdash" : "solid"]; // two may share a colour
    if (curve) traces.push(...fitOf(shown.length > 1 ? name : "", curve, color, dash));
  }
  if (byAge && shown.length === 1 && first.n > 1)
    traces.push(binLayer("bin mean ± SD", first.bins, { color: INK, symbol: "square-open" }));
  if (byAge) traces.push(...publishedLayers(first.reference, !first.centiles));
  await draw(element, traces, {
    showlegend: true,
    legend: { traceorder: "normal" },
    xaxis: axis(element.dataset.x),
    yaxis: axis(element.dataset.y),
  });
  element.on("plotly_click", ({ points: [{ customdata }] }) => customdata && location.assign(customdata));
}

await drawCohorts(document.getElementById("cohort-chart"), embedded("statistics"));
