"""The anchored estimator: a Bayesian fit of an extended heart near the ultrasound's landmark.

The QRS complex is reduced to its few time courses. In each, the heart is a dipole, which is the cardiac vector,
plus the quadrupole and octupole of a small ball. The heart's centre and the errors of the anatomy are unknowns
shared by all time courses, so the pose is refined against the data and its doubt reaches the interval.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, expm

from fetalmcg.forward.sensitivity import STENCIL, ForwardModel, multipoles
from fetalmcg.inverse.scanning import HIGHEST_RANK, noise_edge

_ROUNDS = 10
_TERMS = (3, 9, 18)  # dipole, quadrupole, octupole
_DIPOLE_PRIOR = 1.5  # over the moment that would just explain a time course
_QUADRUPOLE_PRIOR, _OCTUPOLE_PRIOR = 0.2, 0.8  # each over the term before
_PRIOR_WEIGHT = 3  # observations that each usual size is worth
_CURVATURE = 0.025  # share of the field that first-order errors of the anatomy miss, at the stated tolerances
_MOST_STRAIN = 1.5  # beyond it, first-order errors no longer describe the anatomy


@dataclass(frozen=True)
class Anchor:
    position: np.ndarray
    doubt: float  # standard deviation along each axis, m
    radius: float  # of the heart, m
    depth: Callable[[np.ndarray], np.ndarray]  # how far points lie inside the conductor


@dataclass(frozen=True)
class Posterior:
    centre: np.ndarray
    courses: np.ndarray  # (courses, samples), orthonormal
    moments: np.ndarray  # (courses, 3), A m
    errors: dict[str, np.ndarray]  # by cause, the covariance that it adds to the flattened `moments`
    fitted: np.ndarray  # the whitened field of the dipole alone
    evidence: float  # log marginal likelihood
    strain: float  # how far the anatomy had to be bent, root mean square, in stated tolerances

    @property
    def vector(self) -> np.ndarray:
        """(3, samples)."""
        return self.moments.T @ self.courses

    def peak_variances(self) -> dict[str, float]:
        """Of the peak's logarithm, by cause."""
        at = np.linalg.norm(self.vector, axis=0).argmax()
        slope = np.kron(self.courses[:, at], self.vector[:, at] / (self.vector[:, at] ** 2).sum())
        return {cause: float(slope @ part @ slope) for cause, part in self.errors.items()}

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, 3, samples) vectors that the data and the tolerances allow."""
        variances, axes = np.linalg.eigh(np.sum(list(self.errors.values()), axis=0))
        offsets = rng.normal(size=(count, len(axes))) * np.sqrt(np.maximum(variances, 0)) @ axes.T
        offsets = offsets.reshape(count, -1, 3)
        # Errors of scale multiply: conductivities that could halve the vector could as well double it.
        scale = np.tensordot(offsets, self.moments, 2)[:, None, None] / (self.moments**2).sum()
        return (offsets + self.moments * (np.exp(scale) - scale)).transpose(0, 2, 1) @ self.courses


@dataclass(frozen=True)
class _Guess:
    """What one round hands to the next. Arrays hold one value, or one row, for each time course."""

    centre: np.ndarray
    apparent: np.ndarray  # moments, before the part that errors of the anatomy mimic is undone
    size: np.ndarray  # prior deviation of the dipole
    spread: np.ndarray  # and of the quadrupole
    noise: np.ndarray  # variance, in whitened units
    strain: float


def time_courses(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Field maps (courses, channels) and orthonormal courses (courses, samples) of whitened `data`, above the noise."""
    axes, sizes, courses = np.linalg.svd(data, full_matrices=False)
    count = int(np.clip((sizes > noise_edge(data)).sum(), 1, HIGHEST_RANK))
    return (axes * sizes).T[:count], courses[:count]


def anchored(data: np.ndarray, white: np.ndarray, model: ForwardModel, anchor: Anchor, start: np.ndarray) -> Posterior:
    """`data` (channels, samples) has been whitened by `white`; the search for the centre begins at `start`."""
    fit = _Fit(*time_courses(data), white, model, anchor)
    guess = fit.first_guess(start)
    for _ in range(_ROUNDS):
        posterior, guess = fit.round(guess)
    # A close fit sharpens the estimate, but the interval never assumes less than the stated tolerances.
    cautious, _ = fit.round(replace(guess, strain=max(1.0, guess.strain)))
    return replace(posterior, errors=cautious.errors)


@dataclass(frozen=True)
class _Fit:
    fields: np.ndarray  # (courses, channels)
    courses: np.ndarray
    white: np.ndarray
    model: ForwardModel
    anchor: Anchor

    def first_guess(self, centre: np.ndarray) -> _Guess:
        gain = self.white @ self.model.gain(centre[None])[:, 0]
        size, spread = self._usual_sizes(gain)
        return _Guess(centre, self.fields @ _damped_inverse(gain).T, size, spread, np.ones(len(size)), 1.0)

    def round(self, guess: _Guess) -> tuple[Posterior, _Guess]:
        """One linear Gaussian fit about `guess`, in unknowns scaled to unit prior variance."""
        count, channels = self.fields.shape
        terms = self.white @ multipoles(self.model, guess.centre, self.anchor.radius)
        gain, strain = terms[:, :3], min(guess.strain, _MOST_STRAIN)
        changes, bendable = self._changes(guess.centre, strain)
        # The part of a change that looks like another dipole cannot be seen. It is undone after the fit, not in it,
        # where it would reward whichever anatomy needs the smallest moment.
        mimics = _damped_inverse(gain) @ changes
        shifts = terms[:, 3:12].reshape(-1, 3, 3).transpose(1, 0, 2) * self.anchor.doubt / self.anchor.radius
        shared = np.einsum("jca,ka->kcj", np.concatenate([shifts, changes - gain @ mimics]), guess.apparent)
        scales = np.repeat(np.column_stack([guess.size, guess.spread, _OCTUPOLE_PRIOR * guess.spread]), _TERMS, axis=1)
        design = np.hstack([block_diag(*(terms * scale for scale in scales)), shared.reshape(count * channels, -1)])
        offset = (self.anchor.position - guess.centre) / self.anchor.doubt
        target = (self.fields - shared[..., :3] @ offset).ravel()
        noise = np.maximum(guess.noise, 1 + (_CURVATURE * strain**2) ** 2 * (self.fields**2).mean(axis=1))
        weights = np.repeat(noise**-0.5, channels)
        weighted = design * weights[:, None]
        factor = cho_factor(weighted.T @ weighted + np.eye(design.shape[1]))
        covariance = cho_solve(factor, np.eye(design.shape[1]))
        smoother = covariance @ weighted.T
        mean = smoother @ (target * weights)
        misfit = ((target - design @ mean).reshape(count, -1) ** 2).sum(axis=1)
        evidence = -(misfit @ (1 / noise) + mean @ mean + channels * np.log(noise).sum()) / 2
        evidence -= np.log(np.diag(factor[0])).sum()

        own = np.arange(scales.size).reshape(scales.shape)
        place, pose = scales.size + np.arange(3), np.arange(scales.size + 3, len(mean))
        apparent = mean[own[:, :3]] * guess.size[:, None]
        undo = expm(-np.tensordot(mean[pose], mimics, 1))
        moments = apparent @ undo.T
        reading = np.zeros((3 * count, len(mean)))
        reading[:, own[:, :3].ravel()] = np.kron(np.diag(guess.size), undo)
        reading[:, pose] = -np.einsum("jab,kb->kaj", mimics, moments).reshape(3 * count, -1)
        errors = self._errors(reading @ covariance, reading @ smoother)
        fitted = gain @ np.linalg.lstsq(gain, self.fields.T, rcond=1e-4)[0] @ self.courses

        # MacKay's updates of the priors' sizes, each held towards its usual value.
        known = 1 - np.diag(covariance)
        usual_size, usual_spread = self._usual_sizes(gain)
        spent = (weighted * smoother.T).sum(axis=1).reshape(count, -1).sum(axis=1)
        following = _Guess(
            self._stepped(guess.centre, self.anchor.doubt * (offset + mean[place])),
            apparent,
            _updated(guess.size, mean[own[:, :3]], known[own[:, :3]], usual_size),
            _updated(guess.spread, mean[own[:, 3:]], known[own[:, 3:]], usual_spread),
            misfit / np.maximum(1, channels - spent),
            float(_updated(strain, mean[pose[bendable]], known[pose[bendable]], 1.0)),
        )
        posterior = Posterior(
            following.centre, self.courses, moments, errors, fitted, float(evidence), following.strain
        )
        return posterior, following

    def _changes(self, centre: np.ndarray, strain: float) -> tuple[np.ndarray, np.ndarray]:
        """A good fit says that the shapes are right. It says little about conductivities, so they are not strained."""
        bendable = np.array([group != "conductivity" for group in self.model.groups], bool)
        if self.model.changes is None:
            return np.zeros((0, len(self.white), 3)), bendable
        return self.white @ self.model.changes(centre) * np.where(bendable, strain, 1)[:, None, None], bendable

    def _usual_sizes(self, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = _DIPOLE_PRIOR * np.linalg.norm(self.fields, axis=1) / np.linalg.norm(gain)
        # The wave's travel puts a quadrupole in the weak time courses, in proportion to the strong one.
        return size, _QUADRUPOLE_PRIOR * np.hypot(size, np.sqrt(size * size[0]) / 2)

    def _errors(self, from_priors: np.ndarray, from_noise: np.ndarray) -> dict[str, np.ndarray]:
        """The posterior covariance of the moments, split exactly among its independent causes."""
        own = np.repeat(["unseen direction", "heart's extent", "heart's extent"], _TERMS).tolist()
        causes = np.array(own * len(self.fields) + ["landmarks"] * 3 + list(self.model.groups))
        parts = {cause: from_priors[:, causes == cause] for cause in dict.fromkeys(causes.tolist())}
        return {cause: part @ part.T for cause, part in (parts | {"noise": from_noise}).items()}

    def _stepped(self, centre: np.ndarray, step: np.ndarray) -> np.ndarray:
        trials = centre + np.outer([1, 0.5, 0.25, 0], step * min(1, 0.008 / (np.linalg.norm(step) + 1e-12)))
        return trials[np.argmax(np.r_[self.anchor.depth(trials[:-1]) >= 2.5 * STENCIL, True])]


def _damped_inverse(gain: np.ndarray) -> np.ndarray:
    return np.linalg.solve(gain.T @ gain + 0.02 * (gain**2).sum() * np.eye(3), gain.T)


def _updated(scale: np.ndarray | float, mean: np.ndarray, known: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
    return np.sqrt(
        (scale**2 * (mean**2).sum(axis=-1) + _PRIOR_WEIGHT * usual**2) / (known.sum(axis=-1) + _PRIOR_WEIGHT)
    )
