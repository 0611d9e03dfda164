"""What must hold of every page, in every state. FETALMCG_SCREENSHOTS names a folder that gets a picture of each."""

import os
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe

WIDTHS = {"tablet": 768, "laptop": 1280}
FITS = "document.documentElement.scrollWidth <= innerWidth"
NAMELESS_AXES = """[...document.querySelectorAll(".js-plotly-plot")].flatMap(({ layout, id, dataset }) =>
    ["xaxis", "yaxis"].filter((name) => !layout.scene && layout[name].visible !== false
        && layout[name].showticklabels !== false && !layout[name].title?.text && !layout[name].ticktext)
    .map((name) => `${name} of ${id || Object.values(dataset)}`))"""


def look(page, name):
    for device, width in WIDTHS.items():
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_function(f"() => {FITS}", timeout=15_000)  # figures take a moment to shrink
        if folder := os.environ.get("FETALMCG_SCREENSHOTS"):
            page.wait_for_timeout(700)
            page.screenshot(path=Path(folder, f"{device}-{name}.png"), full_page=True)
        found = Axe().run(page).response["violations"]
        serious = [
            (rule["id"], node["html"][:200])
            for rule in found
            if rule["impact"] in ("serious", "critical")
            for node in rule["nodes"]
        ]
        assert serious == [], f"{name} on a {device}: {serious}"
    assert page.evaluate(NAMELESS_AXES) == [], name
