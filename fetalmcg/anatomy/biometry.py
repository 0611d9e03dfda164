"""Usual fetal sizes by gestational age."""


def usual_mm(weeks: float) -> dict[str, float]:
    """Head circumference, abdominal circumference and femur length, by Hadlock's 1984 regressions on age."""
    return {
        "hc": 10 * (-11.48 + 1.56 * weeks - 0.0002548 * weeks**3),
        "ac": 10 * (-13.3 + 1.61 * weeks - 0.00998 * weeks**2),
        "fl": 10 * (-3.91 + 0.427 * weeks - 0.0034 * weeks**2),
    }
