"""Centiles and z-scores whose spread changes with age, widened by a bootstrap over subjects.

A mother's visits, and her twins, are not independent. Resampling whole mothers gives the doubt in the curve and in
the spread, and both enter the band through Student's t.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fetalmcg.norms import curves
from fetalmcg.norms.curves import Curve, Form

FEWEST_SUBJECTS, FEWEST_VALUES = 10, 20
SHOWN = (2.5, 5, 50, 95, 97.5)
_DRAWS = 400
_MOST_CLUSTERS = 1000  # more mothers are pooled at random, which leaves the variance as it is
_REACH = 0.08  # of the range of x, beyond either end


@dataclass(frozen=True)
class Centiles:
    curve: Curve
    logarithmic: bool  # whether the scatter is normal in log y
    span: tuple[float, float]
    level: np.ndarray  # coefficients of the mean on `_mean_terms`
    level_doubt: np.ndarray  # their covariance
    spread: np.ndarray  # coefficients of log variance on `_line`
    spread_doubt: np.ndarray

    def at(self, x: np.ndarray, percent: float) -> np.ndarray:
        mean, deviation, freedom = self._distribution(x)
        value = mean + deviation * special.stdtrit(freedom, percent / 100)
        return np.exp(value) if self.logarithmic else value

    def score(self, x: float, y: float) -> tuple[float, float] | None:
        """The z-score and centile; None outside the ages covered."""
        margin = _REACH * (self.span[1] - self.span[0])
        if not self.span[0] - margin <= x <= self.span[1] + margin or (
            self.logarithmic and min(y, float(self.curve(x))) <= 0
        ):
            return None
        mean, deviation, freedom = self._distribution(np.array([x]))
        t = ((np.log(y) if self.logarithmic else y) - mean[0]) / deviation[0]
        tail = max(special.stdtr(freedom[0], -abs(t)), 1e-300)
        return round(float(-np.sign(t) * special.ndtri(tail)), 2), round(100 * float(tail if t < 0 else 1 - tail), 1)

    def table(self) -> dict[str, list[float]]:
        x = np.linspace(*self.span, 60)
        return {"x": x.tolist()} | {f"{percent:g}": self.at(x, percent).tolist() for percent in SHOWN}

    def _distribution(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        terms, line = _mean_terms(self.curve, self.logarithmic, x), _line(x, self.span)
        variance = np.exp(line @ self.spread) + ((terms @ self.level_doubt) * terms).sum(axis=1)
        # The variance of a log variance on n degrees of freedom is 2 / n.
        freedom = np.maximum(3, 2 / (((line @ self.spread_doubt) * line).sum(axis=1) + 1e-9))
        return terms @ self.level, np.sqrt(variance), freedom


def fit_centiles(x: np.ndarray, y: np.ndarray, subjects: np.ndarray, form: Form) -> Centiles | None:
    """None with too few subjects. The scatter is taken as normal or as log-normal, whichever is likelier."""
    owners = np.unique(subjects, return_inverse=True)[1]
    if len(x) < FEWEST_VALUES or owners.max() + 1 < FEWEST_SUBJECTS or len(np.unique(x)) < 3:
        return None
    span, curve = (float(x.min()), float(x.max())), curves.fit(form, x, y)
    if not (y - curve(x)).std() > 1e-9 * abs(y).max():
        return None
    line, fits = _line(x, span), []
    for logarithmic in (False, True)[: 1 + bool(min(y.min(), curve(x).min()) > 0)]:
        terms, values = _mean_terms(curve, logarithmic, x), np.log(y) if logarithmic else y
        spread = np.array([np.log(values.var()), 0.0])
        for _ in range(12):  # weighted least squares for the mean, and a scoring step for the log variance, in turn
            weights = np.exp(-line @ spread)
            level = np.linalg.pinv(terms.T @ (terms * weights[:, None])) @ (terms.T @ (values * weights))
            misses = values - terms @ level
            spread += np.clip(np.linalg.solve(line.T @ line, line.T @ (misses**2 * weights - 1)), -2, 2)
        weights = np.exp(-line @ spread)
        likelihood = (np.log(weights) - misses**2 * weights).sum() / 2 - (values.sum() if logarithmic else 0)
        fits.append((likelihood, logarithmic, terms, level, spread, misses, weights))
    _, logarithmic, terms, level, spread, misses, weights = max(fits, key=lambda fit: fit[0])
    level_doubt = bootstrap(terms, misses, weights, owners)
    # Residuals are smaller than errors by what the fitted mean took up.
    taken = float(np.mean(((terms @ level_doubt) * terms).sum(axis=1) * weights))
    spread_doubt = bootstrap(line, misses**2 * weights - 1, np.ones(len(x)), owners)
    return Centiles(curve, logarithmic, span, level, level_doubt, spread + np.array([np.log1p(taken), 0]), spread_doubt)


def bootstrap(terms: np.ndarray, values: np.ndarray, weights: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """The covariance of a weighted regression's coefficients when whole subjects are resampled."""
    owners = owners % _MOST_CLUSTERS
    count, size = int(owners.max()) + 1, terms.shape[1]
    products = np.column_stack([(terms[:, :, None] * terms[:, None]).reshape(len(terms), -1), terms * values[:, None]])
    sums = np.array([np.bincount(owners, column * weights, count) for column in products.T]).T
    # One subject fewer than there are makes the bootstrap's variance unbiased.
    drawn = np.random.default_rng(0).multinomial(count - 1, np.full(count, 1 / count), _DRAWS) @ sums
    coefficients = np.linalg.pinv(drawn[:, :-size].reshape(-1, size, size)) @ drawn[:, -size:, None]
    return np.atleast_2d(np.cov(coefficients[..., 0].T))


def _line(x: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), (2 * x - span[0] - span[1]) / (span[1] - span[0])])


def _mean_terms(curve: Curve, logarithmic: bool, x: np.ndarray) -> np.ndarray:
    """Two columns that span the curve and its near neighbours of the same form."""
    level = curve(x)
    if curve.form == "power":
        return curve.slopes(x) / level[:, None] if logarithmic else curve.slopes(x)
    return np.column_stack([np.ones(len(x)), np.log(level) if logarithmic else x])
