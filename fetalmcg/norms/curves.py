"""Linear and power curves, by least squares in the metric's own unit, and ROUT outliers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

Form = Literal["linear", "power"]
FALSE_DISCOVERY_RATE = 0.01  # ROUT's Q


@dataclass(frozen=True)
class Curve:
    """a + b x, or a x^b."""

    form: Form
    a: float
    b: float

    def __call__(self, x: np.ndarray | float) -> np.ndarray:
        return self.a + self.b * np.asarray(x) if self.form == "linear" else self.a * np.asarray(x, float) ** self.b

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """(points, 2): derivatives along two directions that span the parameters."""
        if self.form == "linear":
            return np.column_stack([np.ones_like(x), x])
        return self(x)[:, None] * np.column_stack([np.ones_like(x), np.log(x)])

    def r2(self, x: np.ndarray, y: np.ndarray) -> float:
        total = ((y - y.mean()) ** 2).sum()
        return float(1 - ((y - self(x)) ** 2).sum() / total) if total else 1.0


def possible_forms(x: np.ndarray, y: np.ndarray) -> list[Form]:
    return ["linear", "power"] if x.min() > 0 and y.min() > 0 else ["linear"]


def fit(
    form: Form, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None, start: Curve | None = None
) -> Curve:
    w = np.ones(len(x)) if weights is None else weights
    if form == "linear":
        return Curve(form, *_line(x, y, w))
    logs = np.log(x)
    level, exponent = (np.log(start.a), start.b) if start else _line(logs, np.log(y), w * y**2)

    def cost(level: float, exponent: float) -> float:
        return float(w @ (y - np.exp(np.minimum(level + exponent * logs, 300))) ** 2)

    for _ in range(100):  # Gauss-Newton, halving any step that does not help
        fitted = np.exp(level + exponent * logs)
        step, now = np.array(_line(logs, y / fitted - 1, w * fitted**2)), cost(level, exponent)
        while not cost(level + step[0], exponent + step[1]) <= now and abs(step).max() > 1e-9:
            step /= 2
        level, exponent = level + step[0], exponent + step[1]
        if not abs(step).max() > 1e-8:
            break
    return Curve(form, float(np.exp(np.clip(level, -600, 600))), float(exponent))


def best_fit(forms: list[Form], x: np.ndarray, y: np.ndarray) -> Curve:
    return max((fit(form, x, y) for form in forms), key=lambda curve: round(curve.r2(x, y), 12))


def prediction_half_width(curve: Curve, x: np.ndarray, y: np.ndarray, at: np.ndarray, percent: float) -> np.ndarray:
    """The textbook interval, which takes the scatter as constant and every value as independent."""
    freedom = len(x) - 2
    leverage = (np.linalg.solve(np.linalg.qr(curve.slopes(x)).R.T, curve.slopes(at).T) ** 2).sum(axis=0)
    return special.stdtrit(freedom, 0.5 + percent / 200) * np.sqrt(
        ((y - curve(x)) ** 2).sum() / freedom * (1 + leverage)
    )


def rout(form: Form, x: np.ndarray, y: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, Curve]:
    """Which points are outliers (Motulsky and Brown 2006), and the robust curve. Scatter is taken to go as `scale`."""
    count, weights, curve = len(x), np.ones(len(x)), None
    for _ in range(25):  # a fit under Lorentzian scatter, by reweighting
        curve = fit(form, x, y, weights / scale**2, curve)
        misses = abs(y - curve(x)) / scale
        deviation = max(np.quantile(misses, 0.6827) * count / (count - 2), 1e-9 * np.max(abs(y) / scale), 1e-300)
        weights, before = 1 / (1 + (misses / deviation) ** 2), weights
        if abs(weights - before).max() < 0.005:
            break
    order = np.argsort(misses)
    chance = 2 * special.stdtr(count - 2, -misses[order] / deviation)
    ranks = np.arange(count)
    beyond = (chance < FALSE_DISCOVERY_RATE * (count - ranks) / count) & (ranks >= 0.7 * count)
    outliers = np.zeros(count, bool)
    outliers[order] = np.logical_or.accumulate(beyond)
    assert curve
    return outliers, curve


def _line(x: np.ndarray, y: np.ndarray, w: np.ndarray) -> tuple[float, float]:
    x_mean, y_mean = w @ x / w.sum(), w @ y / w.sum()
    slope = (w * (x - x_mean)) @ (y - y_mean) / (w @ (x - x_mean) ** 2 + 1e-300)
    return float(y_mean - slope * x_mean), float(slope)
