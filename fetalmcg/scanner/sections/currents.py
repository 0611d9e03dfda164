"""The uterine image over time, and whether what it shows is the uterus."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh
from scipy.signal import hilbert
from scipy.spatial import KDTree

from fetalmcg import scanner_result
from fetalmcg.anatomy.uterus import uterine_wall
from fetalmcg.errors import UnavailableError
from fetalmcg.inverse.scanning import rdss
from fetalmcg.packing import packed, rounded
from fetalmcg.scanner import bands
from fetalmcg.scanner.subject import Subject
from fetalmcg.scanner.torso import mother_grid
from fetalmcg.scanner.uterus import FOUND_WITHIN, WallImager, wall_imager
from fetalmcg.signals.cleaning import filters, interference

_ACTIVE = 2.0  # times the noise
_SHORTEST_S = 60
_FRAME_S, _MOST_FRAMES = 4, 150
_STEADY = 15  # times the noise's power; chance alone gives about half of that
_BURST = 4  # times its power in the calm frames
_EDGE_S = 4  # where the filter has not settled
_BREATHING_HZ = (0.15, 0.5)


def uterine_currents(subject: Subject) -> scanner_result.Uterus:
    torso, recording = subject.torso, subject.found.recording
    if recording.duration < _SHORTEST_S:
        raise UnavailableError(f"{recording.duration:.0f} s is too short for its slow band; {_SHORTEST_S} s are needed")
    whole = _uterine_band(subject)
    frames = np.array_split(
        np.arange(whole.data.shape[1])[(edge := round(_EDGE_S * whole.rate)) : -edge],
        min(_MOST_FRAMES, int(recording.duration / _FRAME_S)),
    )
    if len(frames := [frame for frame in frames if whole.usable[frame].all()]) < 10:
        raise UnavailableError("too little of the recording is free of gaps")
    band = whole.without(_steady_patterns(whole, frames))
    levels = _levels(band, frames)
    if not (bursts := bool(levels.max() > _ACTIVE * np.quantile(levels, 0.25))):
        band = whole.without(_breathing(subject, whole))
        levels = _levels(band, frames)
    wall = uterine_wall(torso.anatomy)
    gain = band.gain(torso.mother.gain(wall.vertices))
    imager = wall_imager(wall, gain)
    if imager.seen_share < 0.1:
        raise UnavailableError(f"the array sees only {imager.seen_share:.0%} of the uterine wall")
    if imager.seen_share < 0.9:
        subject.warnings.append(
            f"The array cannot see {1 - imager.seen_share:.0%} of the uterine wall; that part is marked."
        )
    images = 1e5 * np.array([imager.density(band.data[:, frame]) for frame in frames])
    times = [recording.start + frame.mean() / band.rate for frame in frames]
    when, where = np.unravel_index((images * imager.seen).argmax(), images.shape)
    if doubt := _doubt(subject, band, band.data[:, frames[when]], imager, gain, where, bursts):
        subject.warnings.append(f"The uterine image is given no peak: {doubt}.")
    elif not bursts:
        subject.warnings.append("The activity on the uterine wall is steady; contractions come in bursts.")
    subject.evidence["uterus"] = {
        "vertices": rounded(1000 * wall.vertices.T, 1),
        "triangles": wall.triangles.T.tolist(),
        "axes": rounded(torso.anatomy.abdomen.axes, 4),
        "seen": imager.seen.astype(int).tolist(),
        "times_s": rounded(np.array(times), 1),
        "peak_frame": int(when),
        **packed(images),
    }
    peak = {
        "peak_nAm_cm2": float(f"{images[when, where]:.3g}"),
        "peak_s": round(times[when], 1),
        "peak_position_mm": rounded(1000 * wall.vertices[where], 1),
        "peak_side": "front" if wall.mesh.point_normals[where] @ torso.anatomy.abdomen.axes[2] > 0 else "back",
    }
    return scanner_result.Uterus(
        band_hz=filters.UTERINE_BAND_HZ,
        bursts=bursts,
        steady_patterns_removed=len(whole.data) - len(band.data),
        seen_share=round(imager.seen_share, 2),
        snr=round(float(levels[when]), 1),
        **(dict.fromkeys(peak) if doubt else peak),
    )


def _uterine_band(subject: Subject) -> bands.Band:
    """Without the hearts and the room. `Band.gain` projects lead fields alike."""
    found, noise = subject.found, subject.noise
    assert found.slow
    hearts = filters.slowed(replace(found.signal, data=found.signal.data - subject.heartless.data))
    slow = replace(found.slow, data=found.slow.data - hearts.data)
    # In this band the room's drift is larger than any contraction, so it always goes.
    room = (found.room.projector or interference.from_geometry(subject.torso.sensors)).matrix
    band = bands.whitened(replace(slow, data=room @ slow.data), filters.UTERINE_BAND_HZ, room @ noise @ room.T)
    return replace(band, white=band.white @ room)


def _levels(band: bands.Band, frames: list[np.ndarray]) -> np.ndarray:
    return np.array([np.sqrt(np.mean(band.data[:, frame] ** 2)) for frame in frames])


def _steady_patterns(band: bands.Band, frames: list[np.ndarray]) -> np.ndarray:
    """Those that are as strong in the calmest frames as ever."""
    calm = np.arange(len(frames))
    for _ in range(4):
        sample = band.data[:, np.concatenate([frames[k] for k in calm])].astype(float)
        variances, axes = np.linalg.eigh(sample @ sample.T / sample.shape[1])
        unusual = replace(band, data=(axes / np.sqrt(variances + _STEADY)).T @ band.data)
        calm = np.argsort(_levels(unusual, frames))[: int(0.4 * len(frames))]
    whole = band.data[:, np.concatenate(frames)].astype(float)
    variances, axes = np.linalg.eigh(whole @ whole.T / whole.shape[1])
    strong = axes[:, ::-1].T[: np.clip((variances > _STEADY).sum(), 1, len(axes) // 4)]
    ever, calmly = (np.atleast_2d(np.cov(strong @ part)) for part in (whole, sample))
    # A strong burst rings into the calm frames too, so each pattern is judged by how much calmer it is there.
    ratios, unmixing = eigh(ever, calmly + np.eye(len(strong)))
    return np.linalg.inv(unmixing)[ratios < _BURST] @ strong


def _breathing(subject: Subject, band: bands.Band) -> np.ndarray:
    """The field pattern that follows the size of the mother's beats, which her breathing modulates."""
    if (mother := subject.found.hearts.mother) is None:
        return np.empty((0, len(band.data)))
    sizes = np.interp(np.arange(band.data.shape[1]) / band.rate, mother.train.times, mother.actogram.sizes)
    wave = hilbert(filters.filtered(sizes[None], band.rate, filters.band(*_BREATHING_HZ), 10)[0])[band.usable]
    phases, data = np.linalg.qr(np.column_stack([wave.real, wave.imag]))[0], band.data[:, band.usable]
    locked = data @ phases
    # Judged through a filter that cancels the other strong sources, or a contraction would hide it.
    axes, strengths, _ = np.linalg.svd(data, full_matrices=False)
    shares = np.linalg.svd(axes[:, :8].T @ locked / strengths[:8, None], compute_uv=False) ** 2
    return np.linalg.svd(locked, full_matrices=False)[0].T[: int(shares[0] > 0.5)]


def _doubt(
    subject: Subject,
    band: bands.Band,
    fields: np.ndarray,
    imager: WallImager,
    gain: np.ndarray,
    peak: int,
    bursts: bool,
) -> str:
    """A minimum-norm image puts any field on the wall, wherever it came from."""
    if np.sqrt(np.mean(fields**2)) < _ACTIVE:
        return "nothing stands above the noise"
    anatomy, wall = subject.torso.anatomy, imager.wall.vertices
    rivals = mother_grid(anatomy)
    if not bursts:  # then it must also beat the uterus's inside, where a deep source of any kind would seem to lie
        rivals = np.vstack(
            [rivals, *(wall.mean(axis=0) + share * (wall[::9] - wall.mean(axis=0)) for share in (0.3, 0.6))]
        )
    rivals = band.gain(subject.torso.mother.gain(rivals[KDTree(wall).query(rivals)[0] > 0.025]))
    pattern = np.linalg.svd(fields, full_matrices=False)[0][:, :1]
    fits = [rdss(pattern, sources) for sources in (gain, rivals)]
    on, off = (((pattern - fit.field_map @ pattern) ** 2).sum() for fit in fits)
    if off < (0.5 if bursts else 1.5) * on:
        return "its strongest activity may come from off the wall, such as from the gut or breathing"
    # A patch on the unseen wall is imaged on the nearest that is seen.
    patch = fits[0].sources[0]
    if not imager.seen[patch] and np.linalg.norm(wall[patch] - wall[peak]) > FOUND_WITHIN:
        return "its strongest activity seems to come from the part of the wall that the array cannot see"
    return ""
