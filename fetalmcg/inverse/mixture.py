"""The cardiac vector in a body of unknown kind: each kind is fitted, and weighed by how well it explains the field."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from fetalmcg.anatomy.prior import INSULATED, THESIS, Kind
from fetalmcg.forward import ensemble
from fetalmcg.forward.sensitivity import ForwardModel, multipoles
from fetalmcg.inverse.anchored import Posterior, time_courses
from fetalmcg.inverse.approximation import Field, KindFit, fit_kind
from fetalmcg.inverse.search_space import SearchSpace

FIRST_BODIES = 48  # of every kind, which is enough to rule most kinds out
TEMPER = 2.0  # a Gaussian fitted to a sample overstates a log likelihood ratio; this many nats count as one
FINALISTS = 3  # kinds, at most, of which the full number of bodies is drawn
# Patches of vernix often leave the field's shape as it would be without them. In simulation, this share of the bodies
# that looked bare had patches, over the prior share of patchy bodies.
HIDDEN_PATCHES = 0.8
_BARE = ("layered", "uniform")
_RULED_OUT = 0.01  # probability after the first bodies, judged twice as cautiously
_SETTLED = 0.8  # likewise, for one of the thesis's bodies with its look-alike; the BEM solves it without more draws
_LOOK_ALIKE: dict[Kind, Kind] = {"shells": "uniform", "sealed shell": "sealed"}
_DRAWS = 2000


@dataclass(frozen=True)
class Mixture:
    posterior: Posterior  # of the likeliest kind, scaled to the median of all
    draws: np.ndarray  # (draws, 3, samples), A m
    traits: np.ndarray  # (draws, 9), as in `ensemble.Sample`
    chances: dict[Kind, float]
    conductor_odds: dict[str, float]  # of the thesis's conductor that each kind is nearest to
    evidence: dict[str, float]
    variances: dict[str, float]  # of the peak's logarithm, by cause
    misfit: float


def fit_mixture(
    data: np.ndarray,
    white: np.ndarray,
    space: SearchSpace,
    exact_fit: Callable[[ForwardModel], Posterior],
    bodies: int,
    seed: int,
) -> Mixture:
    """`data` (channels, samples) has been whitened by `white`. At least `bodies` are drawn of each finalist.

    `exact_fit` fits one of the thesis's conductors by the BEM. It takes over where that conductor is the likeliest.
    """
    assert space.bodies and space.fetus
    drawn, field = space.bodies, Field(*time_courses(data), white)
    models = {model.name: model for model in space.models}
    octupoles = {name: multipoles(own, space.fetus.chest, space.heart_radius)[:, 12:] for name, own in models.items()}

    def fitted(kinds: list[Kind], count: int) -> dict[Kind, KindFit]:
        rng = np.random.default_rng(seed)
        return {k: fit_kind(field, drawn.sample(k, count), octupoles[_nearest(k)], _DRAWS, rng) for k in kinds}

    def weighed(fits: dict[Kind, KindFit], temper: float) -> dict[Kind, float]:
        odds = softmax([np.log(drawn.chances[kind]) + fit.evidence / temper for kind, fit in fits.items()])
        return dict(sorted(zip(fits, map(float, odds), strict=True), key=lambda pair: -pair[1]))

    fits = first = fitted(list(drawn.chances), min(FIRST_BODIES, bodies))
    cautious = weighed(first, 2 * TEMPER)
    count, leader = min(FIRST_BODIES, bodies), next(iter(cautious))
    if leader not in THESIS or cautious[leader] + cautious.get(_LOOK_ALIKE[leader], 0) < _SETTLED:
        fewest = 2 if "patchy" in cautious else 1  # few bodies tell poorly how much vernix there is
        finalists = list(cautious)[: np.clip(sum(p > _RULED_OUT for p in cautious.values()), fewest, FINALISTS)]
        if "patchy" in cautious and "patchy" not in finalists and set(finalists) & set(_BARE):
            finalists = [*finalists[: FINALISTS - 1], "patchy"]
        fits = fitted(finalists, count := bodies * (FINALISTS + 1) // (len(finalists) + 1))
    chances = weighed(fits, TEMPER)
    best = next(iter(chances))
    if best in _BARE and "patchy" in chances:
        least = max(chances["patchy"], HIDDEN_PATCHES * drawn.chances["patchy"])
        chances = {kind: p * (1 - least) / (1 - chances["patchy"]) for kind, p in chances.items()} | {"patchy": least}
    vectors = {kind: fit.draws.transpose(0, 2, 1) @ field.courses for kind, fit in fits.items()}
    variances = dict(fits[best].variances)
    if best in THESIS:
        posterior = exact_fit(models[_nearest(best)])
        vectors[best], variances = posterior.draws(_DRAWS, np.random.default_rng(seed)), posterior.peak_variances()
    else:
        centre, explained = (
            fits[best].traits[:, ensemble.HEART].mean(axis=0),
            _best_dipole(field, drawn.sample(best, count)),
        )
        posterior = Posterior(centre, field.courses, fits[best].moments, {}, explained, fits[best].evidence, 1.0)

    counts = {kind: round(chance * _DRAWS) for kind, chance in chances.items()}
    draws = np.concatenate([vectors[kind][:share] for kind, share in counts.items()])
    traits = np.concatenate([fits[kind].traits[:share] for kind, share in counts.items()])
    peaks, own = _log_peaks(draws), _log_peaks(vectors[best])
    # The BEM's estimate is kept as it is, but for the pull of the other kinds.
    middle = np.median(own) if best in THESIS else _log_peaks(posterior.vector[None])[0]
    posterior = replace(posterior, moments=posterior.moments * np.exp(np.median(peaks) - middle))
    rivals = [kind for kind in chances if kind != best]
    if rivals:
        cause = "conductivity" if {best, rivals[0]} <= {"shells", "uniform", "layered"} else "vernix"
        variances[cause] = variances.get(cause, 0) + max(0, float(peaks.var() - own.var()))
    odds = {name: sum(p for kind, p in chances.items() if _nearest(kind) == name) for name in models}
    evidence = {
        name: float(logsumexp([f.evidence for k, f in first.items() if _nearest(k) == name])) for name in models
    }
    return Mixture(posterior, draws, traits, chances, odds, evidence, variances, fits[best].misfit)


def _nearest(kind: Kind) -> str:
    return "4-layer" if kind in INSULATED else "3-layer"


def _log_peaks(vectors: np.ndarray) -> np.ndarray:
    return np.log(np.linalg.norm(vectors, axis=1).max(axis=1))


def _best_dipole(field: Field, sample: ensemble.Sample) -> np.ndarray:
    """(channels, samples): the whitened field of a dipole alone, in the drawn body in which it explains most."""
    patterns = np.linalg.qr(field.white @ sample.gains[:, :, :3])[0]
    best = patterns[((field.maps @ patterns) ** 2).sum(axis=(1, 2)).argmax()]
    return best @ best.T @ field.maps.T @ field.courses
