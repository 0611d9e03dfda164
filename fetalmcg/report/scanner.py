"""The scanner's analyses as rows of words. The page, the PDF and the terminal share the rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from fetalmcg.report.text import significant
from fetalmcg.settings import ANALYSES

Part = dict[str, Any]


@dataclass(frozen=True)
class Section:
    name: str  # of its setting
    note: str = ""
    rows: list[list[str]] = field(default_factory=list)  # the first is the header
    missing: str = ""

    @property
    def title(self) -> str:
        return ANALYSES[self.name]


def sections(result: Part) -> list[Section]:
    """Of all that was asked for."""
    found = []
    for name, (key, describe) in _DESCRIPTIONS.items():
        if result.get(key):
            found.append(Section(name, *describe(result[key])))
        elif reason := result.get("unavailable", {}).get(name):
            found.append(Section(name, missing=f"Not available, since {reason}."))
    return found


def lines(result: Part) -> Iterator[str]:
    """For a terminal. What is missing is among the warnings."""
    for section in filter(lambda section: section.rows, sections(result)):
        widths = [max(map(len, column)) for column in zip(*section.rows, strict=True)]
        yield f"\n{section.title}"
        yield from ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in section.rows)


def _interference(found: Part) -> tuple[str, list[list[str]]]:
    note = "These patterns were projected out of the data and of every lead field, so the field maps show what is left."
    rows = [["Patterns from", "Patterns", "Loudest channel before, pT", "After, pT"]]
    return note, [
        *rows,
        [found["source"], str(found["vectors"]), *(significant(found[f"{when}_pT"]) for when in ("before", "after"))],
    ]


def _beamformer(found: list[Part]) -> tuple[str, list[list[str]]]:
    rows = [
        [
            own["organ"],
            _band(own),
            _place(own["position_mm"]),
            significant(own["snr"], 2),
            significant(own["rms_nAm"], 2),
        ]
        for own in found
    ]
    note = "Each along its strongest direction. Sizes have no error bar, and the mother's ignores her lungs: "
    note += "use the cardiac vector for the fetal heart's."
    return note, [["Organ", "Band, Hz", "Position, mm", "Times the noise", "RMS, nAm"], *rows]


def _uterus(found: Part) -> tuple[str, list[list[str]]]:
    peak = "none that can be trusted"
    if found["peak_s"] is not None:
        peak = (
            f"{significant(found['peak_nAm_cm2'], 2)} nAm/cm², at the {found['peak_side']}, at {found['peak_s']:.0f} s"
        )
    note = "A minimum-norm image spreads a patch, and reads low where the sensors are far. Grey wall is unseen."
    row = [
        _band(found),
        f"{found['seen_share']:.0%}",
        str(found["steady_patterns_removed"]),
        "in bursts" if found["bursts"] else "steady",
        peak,
    ]
    return note, [["Band, Hz", "Wall seen", "Steady patterns removed", "Activity", "Peak"], row]


def _evoked(found: Part) -> tuple[str, list[list[str]]]:
    response = "none above the noise"
    if found["detected"]:
        response = f"{significant(found['amplitude_fT'], 2)} fT at {found['latency_ms']:.0f} ms"
    note = f"From {found['source']}, {_band(found)} Hz, as it appears in {found['channel']}; "
    note += f"hearts removed: {found['hearts_removed']}."
    if found["explained_by_head"] is not None:
        note += f" A dipole in the fetal head explains {found['explained_by_head']:.0%} of its field."
    row = [
        f"{found['averaged']} of {found['stimuli']}",
        response,
        significant(found["plus_minus_fT"], 2),
        f"{found['snr']:.1f}",
        f"{found['p_value']:.3f}",
    ]
    return note, [["Stimuli averaged", "Response", "Plus-minus control, fT", "SNR", "p, by sign flips"], row]


def _plan(found: Part) -> tuple[str, list[list[str]]]:
    layouts = found["layouts"]
    rows = [
        ["Layout", *(own["name"] for own in layouts)],
        ["Sensors", *(str(own["sensors"]) for own in layouts)],
        [
            "Error of the peak vector, one SD, %",
            *(" / ".join(significant(e, 2) for e in own["vector_error_percent"]) for own in layouts),
        ],
        ["Uterine wall seen, %", *(f"{100 * own['uterus_seen_share']:.0f}" for own in layouts)],
    ]
    rows += [
        [f"Angle between {pair}, °", *(f"{own['angles_deg'][pair]:.0f}" for own in layouts)]
        for pair in sorted(layouts[0]["angles_deg"])
    ]
    note = f"For this anatomy and these tolerances, {found['noise_fT_per_root_hz']:g} fT/√Hz, four minutes and a "
    note += "quiet room. Organs at a wider angle are easier to tell apart."
    return note, rows


def _band(found: Part) -> str:
    return "{:g} to {:g}".format(*found["band_hz"])


def _place(point: list[float]) -> str:
    return ", ".join(f"{value:.0f}" for value in point).replace("-", "−")


_DESCRIPTIONS: dict[str, tuple[str, Callable[[Any], tuple[str, list[list[str]]]]]] = {
    "ssp": ("interference", _interference),
    "beamformer": ("beamformer", _beamformer),
    "uterus": ("uterus", _uterus),
    "evoked": ("evoked", _evoked),
    "plan": ("plan", _plan),
}
