"""Recordings with any rhythm, made of current dipoles in free space. They share no code with our simulator."""

import numpy as np
from scipy.signal import butter, sosfilt
from scipy.spatial.transform import Rotation

from fetalmcg.session.recording import Recording

RATE = 500
FETUS, TWIN, MOTHER = (0.02, 0.0, -0.08), (-0.08, 0.04, -0.09), (0.03, 0.28, -0.12)


def steady(bpm, seconds, rng, start=0.3):
    """Sinus rhythm, with a slow swing and a little jitter."""
    count = int(seconds * bpm / 55)
    swing = 0.03 * np.sin(np.arange(count) * 60 / bpm / 3 + rng.uniform(0, 7)) + rng.normal(0, 0.006, count)
    times = start + np.r_[0, np.cumsum(60 / bpm * (1 + swing))]
    return times[times < seconds - 0.2]


def with_ectopics(sinus, places, label, coupling=0.7):
    """The beats at `places` come early; the next sinus beat comes on time."""
    times, labels = sinus.copy(), np.full(len(sinus), "N")
    for k in places:
        times[k], labels[k] = times[k - 1] + coupling * (sinus[k] - sinus[k - 1]), label
    return times, "".join(labels)


class Scene:
    def __init__(self, seconds, channels=37, seed=0, noise=1e-13):
        self.rng, self.seconds = np.random.default_rng(seed), seconds
        self.time = np.arange(round(seconds * RATE)) / RATE
        radius, turn = 0.15 * np.sqrt((np.arange(channels) + 0.5) / channels), 2.4 * np.arange(channels)
        self.points = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), -(radius**2) * 2])
        self.normals = self.points * [4, 4, 0] + [0, 0, 1]
        self.data = self.rng.normal(0, noise, (channels, len(self.time)))
        for hz in (1, 10):  # the gut
            wave = sosfilt(butter(2, hz, fs=RATE, output="sos"), self.rng.normal(size=len(self.time)))
            gain = self.gain(self.rng.normal([0, 0.12, -0.12], 0.02)) @ self.rng.normal(size=3)
            self.data += np.outer(gain / abs(gain).max(), 3e-13 * wave / wave.std())

    def gain(self, place):
        offsets = self.points - place
        return np.cross(offsets, self.normals) / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3

    def pulses(self, times, width):
        lags = (
            self.time[:, None] - times[np.clip(np.searchsorted(times, self.time)[:, None] + [-1, 0], 0, len(times) - 1)]
        )
        lags = lags[np.arange(len(lags)), abs(lags).argmin(axis=1)]
        return np.where(abs(lags) < width / 2, np.cos(np.pi * lags / width) ** 2, 0)

    def heart(self, times, labels=None, atria=None, place=FETUS, peak=2e-12, scale=1.0, t_wave=0.12):
        """`scale` is 1 for a fetus and about 2 for an adult. Without `atria`, a P wave precedes each usual beat."""
        labels = np.array(list(labels or "N" * len(times)))
        usual, ventricular = times[labels != "V"], times[labels == "V"]
        x, y, z = Rotation.from_euler("zx", [self.rng.uniform(0, 7), self.rng.uniform(-0.5, 0.5)]).as_matrix().T
        other = np.cos(turn := self.rng.uniform(1, 5)) * x + np.sin(turn) * y
        atria = times[labels == "N"] - 0.1 * scale**0.7 if atria is None else atria
        waves = [
            (usual - 0.012 * scale, 0.02, -0.2 * x + 0.2 * y),
            (usual, 0.028, x),
            (usual + 0.013 * scale, 0.022, -0.3 * x - 0.35 * y + 0.2 * z),
            (usual + 0.18 * scale**0.7, 0.11, t_wave * (x + 0.4 * y)),
            (atria, 0.05, 0.13 * (x - 0.6 * y)),
            (ventricular, 0.075, 1.1 * other),
            (ventricular + 0.025 * scale, 0.05, 0.3 * np.cross(z, other)),
            (ventricular + 0.15 * scale**0.7, 0.12, -0.3 * other),
        ]
        moment = sum(np.outer(way, self.pulses(at, width * scale)) for at, width, way in waves if len(at))
        gain = self.gain(np.array(place))
        breathing = 1 + 0.04 * scale * np.sin(2 * np.pi * 0.27 * self.time)
        self.data += gain @ moment * breathing * peak / abs(gain @ x).max()
        return self

    def mother(self, times=None, labels=None, atria=None, bpm=81, **changes):
        self.maternal = steady(bpm, self.seconds, self.rng, 0.45) if times is None else times
        return self.heart(self.maternal, labels, atria, **{"place": MOTHER, "peak": 15e-12, "scale": 2} | changes)

    def recording(self, unit="T"):
        count = len(self.data)
        return Recording(self.data.astype(np.float32), RATE, tuple(f"C{k}" for k in range(count)), (unit,) * count)


def rhythm(kind, seconds, rng):
    """A fetal heart's beats, their labels and its P waves (None if each precedes a usual beat)."""
    sinus = steady(rng.uniform(130, 152), seconds, rng)
    if kind == "sinus":
        return sinus, "N" * len(sinus), None
    if kind in ("premature atrial", "premature ventricular"):
        return *with_ectopics(sinus, range(5, len(sinus) - 2, 9), "S" if "atrial" in kind else "V"), None
    if kind in ("atrial bigeminy", "ventricular bigeminy"):
        return *with_ectopics(sinus, range(1, len(sinus), 2), "S" if "atrial" in kind else "V"), None
    if kind == "couplets":
        return *with_ectopics(sinus, [k + j for k in range(6, len(sinus) - 3, 14) for j in (0, 1)], "V"), None
    if kind in ("supraventricular tachycardia", "ventricular tachycardia"):
        before = sinus[sinus < seconds / 3]
        run = steady(240, 2 * seconds / 3, rng, before[-1] + 0.28)
        after = sinus[sinus > run[-1] + 0.45]
        return np.r_[before, run, after], "N" * len(before) + kind[0].upper() * len(run) + "N" * len(after), None
    if kind == "complete block":
        escape = steady(rng.uniform(50, 70), seconds, rng)
        return escape, "N" * len(escape), sinus
    if kind == "2:1 block":
        return sinus[1:-1:2] + 0.1, "N" * len(sinus[1:-1:2]), sinus
    assert kind == "wenckebach"
    beats = np.array([at + (0.1, 0.15, 0.18)[k % 4] for k, at in enumerate(sinus[:-1]) if k % 4 < 3])
    return beats, "N" * len(beats), sinus


KINDS = [
    "sinus",
    "premature atrial",
    "premature ventricular",
    "atrial bigeminy",
    "ventricular bigeminy",
    "couplets",
    "supraventricular tachycardia",
    "ventricular tachycardia",
    "complete block",
    "2:1 block",
    "wenckebach",
]
