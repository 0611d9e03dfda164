// Draws the report's figures from the run's result and evidence.

import { drawAnatomy } from "./figures/anatomy.js";
import { drawBeat, drawClasses, drawComponents, drawField } from "./figures/beat.js";
import { load } from "./figures/plot.js";
import { drawRate, drawStrip } from "./figures/rhythm.js";
import { SCANNER } from "./figures/scanner.js";
import { drawLoop, drawMagnitude } from "./figures/vector.js";

const FIGURES = {
  magnitude: drawMagnitude,
  loop: drawLoop,
  strip: drawStrip,
  rate: drawRate,
  classes: drawClasses,
  beat: drawBeat,
  field: drawField,
  anatomy: drawAnatomy,
};
const report = document.getElementById("report");

async function drawAll() {
  const [{ result }, evidence] = await Promise.all([load(report.dataset.run), load(report.dataset.evidence)]);
  for (const [name, draw] of Object.entries(FIGURES)) {
    for (const element of report.querySelectorAll(`[data-figure=${name}]`)) {
      const section = element.closest("[data-fetus]");
      const fetus = result.fetuses.find(({ label }) => label === section.dataset.fetus);
      await draw(element, { section, result, evidence, fetus, own: evidence.fetuses[fetus.label] });
    }
  }
  for (const element of report.querySelectorAll("[data-scanner]")) {
    await SCANNER[element.dataset.scanner](element, result, evidence);
  }
  const components = document.getElementById("components");
  components?.addEventListener("toggle", () => drawComponents(components.querySelector(".figure"), evidence), {
    once: true,
  });
}

await drawAll();
report.dataset.drawn = "true";
