// The layers that the cohort chart and the subject's charts share.

import { asText, band, GREY } from "./plot.js";

export function centileLayers(centiles, color) {
  if (!centiles) return [];
  return [
    ...band("centiles 2.5 to 97.5", centiles.x, [centiles["2.5"], centiles["97.5"]], `${color}18`),
    ...band("centiles 5 to 95", centiles.x, [centiles["5"], centiles["95"]], `${color}22`),
  ];
}

export function binLayer(name, bins, marker, shift = 0) {
  return {
    name: asText(name),
    mode: "markers",
    x: bins.map(({ weeks }) => weeks + shift),
    y: bins.map(({ mean }) => mean),
    error_y: { array: bins.map(({ sd }) => sd ?? 0), thickness: 1.2 },
    marker: { size: 8, ...marker },
    hovertemplate: "%{y:.4~r}<extra>%{fullData.name}</extra>",
  };
}

export function publishedLayers(reference, shown) {
  return reference.map(({ source, cohort, bins }, k) => ({
    ...binLayer(
      `published ${cohort} (${source.split(", ")[1]})`,
      bins,
      { color: GREY, symbol: ["hexagon", "bowtie", "star"][k] },
      0.2 * (k + 1),
    ),
    visible: shown && k === 0 ? true : "legendonly",
  }));
}
