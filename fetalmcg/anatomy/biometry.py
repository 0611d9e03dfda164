"""Fetal sizes: what is usual for the age, and the weight and ventricular mass that they give."""

import math

from fetalmcg.result import Sizes
from fetalmcg.session.manifest import FetusSpec

WEIGHT_FORMULA = "Hadlock 1985 (HC, AC, FL)"
TITLES = {
    "hc": "Head circumference",
    "ac": "Abdominal circumference",
    "fl": "Femur length",
    "tdd": "Transverse diameter (TDd)",
    "ivsd": "Septum (IVSd)",
    "lvpwd": "Posterior wall (LVPWd)",
}
_SURPRISING = {"hc": 1.3, "ac": 1.4, "fl": 1.4, "tdd": 1.6, "ivsd": 2.5, "lvpwd": 2.5}  # times the usual, either way
_IMPOSSIBLE = 4


def usual_mm(weeks: float) -> dict[str, float]:
    """Body sizes by Hadlock's 1984 regressions on age; heart sizes by lines through the thesis's table 6.2."""
    return {
        "hc": 10 * (-11.48 + 1.56 * weeks - 0.0002548 * weeks**3),
        "ac": 10 * (-13.3 + 1.61 * weeks - 0.00998 * weeks**2),
        "fl": 10 * (-3.91 + 0.427 * weeks - 0.0034 * weeks**2),
        "tdd": 1.25 * weeks - 7,
        "ivsd": 0.1 * weeks,
        "lvpwd": 0.1 * weeks,
    }


def measured_mm(fetus: FetusSpec) -> dict[str, float]:
    given = dict(fetus.biometry_mm) | dict(fetus.m_mode_mm)
    return {name: given[name] for name in TITLES if given[name] is not None}


def questions(fetus: FetusSpec, label: str, weeks: float | None) -> list[str]:
    """One for each value that is implausible for the age."""
    asked = []
    for name, value in measured_mm(fetus).items():
        usual = usual_mm(weeks or 30)[name]
        if _oddity(value, usual) > _SURPRISING[name] * (1 if weeks else 1.7):
            hint = f"Did you mean {10 * value:g} mm?" if _oddity(10 * value, usual) < 2 else "Is it right?"
            asked.append(f"{TITLES[name]} of fetus {label} is {value:g} mm, where about {usual:.3g} is usual. {hint}")
    return asked


def sizes(fetus: FetusSpec, weeks: float | None) -> Sizes:
    """A value that can only be a slip of the unit is left out, and so is whatever depends on it."""
    mm = {
        name: value
        for name, value in measured_mm(fetus).items()
        if _oddity(value, usual_mm(weeks or 30)[name]) < _IMPOSSIBLE
    }
    weighed, massed = (
        {"hc", "ac", "fl"} <= mm.keys(),
        {"tdd", "ivsd", "lvpwd"} <= mm.keys() and 2 * mm["lvpwd"] < mm["tdd"],
    )
    return Sizes(
        **{f"{name}_mm": mm.get(name) for name in ("tdd", "ivsd", "lvpwd")},
        weight_g=round(weight_g(mm["hc"], mm["ac"], mm["fl"])) if weighed else None,
        weight_formula=WEIGHT_FORMULA if weighed else None,
        ventricular_mass_g=round(ventricular_mass_g(mm["tdd"], mm["ivsd"], mm["lvpwd"]), 2) if massed else None,
    )


def weight_g(hc_mm: float, ac_mm: float, fl_mm: float) -> float:
    hc, ac, fl = hc_mm / 10, ac_mm / 10, fl_mm / 10
    return float(10 ** (1.326 + 0.0107 * hc + 0.0438 * ac + 0.158 * fl - 0.00326 * ac * fl))


def ventricular_mass_g(tdd_mm: float, ivsd_mm: float, lvpwd_mm: float) -> float:
    """The shell between two half ellipsoids three quarters as long as wide, plus the septum, at 1.05 g/cm³."""
    radius, length, wall = tdd_mm / 2, 0.75 * tdd_mm, lvpwd_mm
    walls = 2 * math.pi / 3 * (radius**2 * length - (radius - wall) ** 2 * (length - wall))
    septum = math.pi / 2 * (radius - wall) * (length - wall) * ivsd_mm
    return 1.05 * (walls + septum) / 1000


def _oddity(value: float, usual: float) -> float:
    return max(value / usual, usual / value)
