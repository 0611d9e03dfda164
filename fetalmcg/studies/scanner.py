"""The five experiments of the paper on a full-coverage scanner, with the product's own functions.

The torso has the paper's thickness and a fetus of 35 weeks. Its second and fifth experiments put dipoles on a grid
that would cross our surfaces, so they use the torso alone.
"""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fetalmcg.anatomy.arrays import COVERAGES_DEG, belts
from fetalmcg.anatomy.model import ABDOMEN, Anatomy
from fetalmcg.anatomy.uterus import PATCH_MOMENT, uterine_wall
from fetalmcg.forward.bem import lead_field
from fetalmcg.forward.heart import travelling_wave
from fetalmcg.geometry import shapes
from fetalmcg.geometry.sensors import SensorArray
from fetalmcg.geometry.surface import Surface
from fetalmcg.scanner import bands, beamformer
from fetalmcg.scanner.evoked import average_response
from fetalmcg.scanner.planner import NOISE
from fetalmcg.scanner.torso import Torso
from fetalmcg.scanner.uterus import FOUND_WITHIN, wall_imager
from fetalmcg.session.recording import Recording
from fetalmcg.signals.cleaning import interference
from fetalmcg.signals.cleaning.filters import Signal
from fetalmcg.simulate import organs, signals
from fetalmcg.simulate.anatomy import EXACT, random_anatomy, true_conductor

HEIGHT = 6.2
DEPTHS_MM = (22, 62, 102, 142)
MIXTURES = ("its moments, quiet sensors", "its moments, 10 fT noise", "its field strengths, 10 fT noise")
_THICKNESS, _RATE = 0.195, 500.0
_FULL = COVERAGES_DEG[-1]

Arrays = dict[int, SensorArray]


def run(cases: int | None) -> dict[str, Any]:
    """`cases` are the anatomies over which the third and fourth experiments are repeated."""
    scenes = [_scene(seed) for seed in range(cases or 5)]
    (anatomy, arrays), rng = scenes[0], np.random.default_rng(0)
    skin = Surface(
        anatomy.abdomen.centre + anatomy.abdomen.radii * shapes.spiral(3000), shapes.hull(shapes.spiral(3000))
    )
    images, filters = ([experiment(*scene, rng) for scene in scenes] for experiment in (_uterus, _beamformer))
    summary = {
        "ssp": _ssp(arrays[_FULL], rng),
        "subspace_angles_deg": _angles(skin, arrays),
        "uterus": {
            name: {
                "error_mm": [image[name][0] for image in images],
                "found": sum(image[name][0] < 1000 * FOUND_WITHIN for image in images),
                "beside_the_other_percent": [image[name][1] for image in images],
            }
            for name in images[0]
        },
        "beamformer_correlation": {organ: [round(own[organ][0], 3) for own in filters] for organ in filters[0]},
        "evoked": _evoked(skin, arrays, rng),
    }
    return {
        "summary": summary,
        "anatomies": len(scenes),
        "traces": {organ: filters[0][f"{organ}; {MIXTURES[1]}"][1] for organ in ("heart", "brain")},
    }


def _scene(seed: int) -> tuple[Anatomy, Arrays]:
    usual = random_anatomy(35, np.random.default_rng(seed))
    fetus, middle = usual.fetuses[0], np.array([0, 0, -_THICKNESS / 2])
    shift = middle - fetus.sac_ends.mean(axis=0)
    moved = {name: getattr(fetus, name) + shift for name in ("head_center", "coccyx", "heart", "sac_ends", "sac_side")}
    abdomen = replace(usual.abdomen, centre=middle, radii=np.array([0.17, 0.38, _THICKNESS / 2]))
    return Anatomy((replace(fetus, **moved),), abdomen), {each: belts(abdomen, each, middle) for each in COVERAGES_DEG}


def _noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return rng.normal(0, NOISE * np.sqrt(_RATE / 2), shape)


def _signal(data: np.ndarray) -> Signal:
    return Signal(data.astype(np.float32), _RATE, np.ones(data.shape[1], bool), ())


def _ssp(sensors: SensorArray, rng: np.random.Generator) -> dict[str, float]:
    """The patterns come from another pass of the cart, with the sensors' noise."""
    times, moment = np.arange(0, 10, 1 / _RATE), shapes.unit(np.ones(3))
    passing, earlier = (organs.cart(sensors, times, organs.cart_wave(times, rng), moment) for _ in range(2))
    scale, names = organs.CART_PEAK_TO_PEAK / np.ptp(passing, axis=1).max(), tuple(map(str, range(len(sensors))))
    room = Recording(
        (scale * earlier + _noise(earlier.shape, rng)).astype(np.float32), _RATE, names, ("T",) * len(names)
    )
    found = {"before_pT": 1e12 * organs.CART_PEAK_TO_PEAK}
    for name, projector in (
        ("empty_room", interference.from_empty_room(room, names, 8)),
        ("geometry", interference.from_geometry(sensors)),
    ):
        after = 1e12 * float(np.ptp(projector(scale * passing), axis=1).max())
        found |= {f"{name}_after_pT": round(after, 3), f"{name}_reduction": round(found["before_pT"] / after)}
    return found


def _angles(skin: Surface, arrays: Arrays) -> dict[str, list[float]]:
    """Between a dipole 60 mm deep and 23 others in two layers; medians over 17 directions of each."""
    places = np.array(list(product((-0.06, -0.135), (-0.09, -0.03, 0.03, 0.09), (0, -0.09, 0.09))))[:, ::-1]
    own = int(np.linalg.norm(places - [0, -0.03, -0.06], axis=1).argmin())
    places[own + 3, 2] = -0.03  # the shallow one, between it and the array
    theta, phi = np.radians([(0, 0), *product((45, 90), range(0, 360, 45))]).T
    directions = np.array([np.sin(theta) * np.cos(phi), np.cos(theta), np.sin(theta) * np.sin(phi)])
    groups = {
        "all": np.arange(24) != own,
        "shallow": np.arange(24) == own + 3,
        "deep and lateral": (places[:, 2] < -0.1) & (places[:, 0] != 0),
    }
    found: dict[str, list[float]] = {name: [] for name in groups}
    for sensors in arrays.values():
        gain = lead_field([skin], [ABDOMEN], sensors, places)
        fields = shapes.unit((gain @ directions).transpose(1, 2, 0))
        angles = np.degrees(np.arccos(np.minimum(1, abs(fields @ shapes.unit(gain[:, own, 1])))))
        for name, members in groups.items():
            found[name].append(round(float(np.median(angles[members])), 1))
    return found


def _uterus(anatomy: Anatomy, arrays: Arrays, rng: np.random.Generator) -> dict[str, tuple[int, int]]:
    """How far from each patch its image peaks; and, with both active, the image there beside its largest value."""
    wall, truth, found = uterine_wall(anatomy), true_conductor(anatomy, EXACT, rng), {}
    patches = {
        "front": organs.wall_patch(wall, np.array([0, 0, 1])),
        "back": organs.wall_patch(wall, np.array([0, -0.3, -1])),
    }
    for coverage in (COVERAGES_DEG[0], _FULL):
        imager = wall_imager(wall, Torso(anatomy, arrays[coverage]).mother.gain(wall.vertices) / NOISE)
        gain = lead_field(truth.surfaces, truth.inside, arrays[coverage], wall.vertices) * PATCH_MOMENT / NOISE
        fields = {
            side: np.tensordot(gain[:, inside], moments, 2)[:, None] for side, (inside, moments) in patches.items()
        }
        both = imager.density(sum(fields.values()) + rng.normal(size=(len(gain), 1)))
        for side, field in fields.items():
            distances = np.linalg.norm(wall.vertices - wall.vertices[patches[side][0][0]], axis=1)
            error = distances[imager.density(field + rng.normal(size=field.shape)).argmax()]
            found[f"{side}, {coverage}°"] = (
                round(1000 * error),
                round(100 * both[distances < FOUND_WITHIN].max() / both.max()),
            )
    return found


def _beamformer(anatomy: Anatomy, arrays: Arrays, rng: np.random.Generator) -> dict[str, tuple[float, Any]]:
    """Heart 650 nAm and brain 50, under five uterine dipoles of 300 and a cart of 50 pT at 15 Hz.

    The paper's moments give it 5 and 1 pT, and us a third of that; and it lists no sensor noise in this mixture.
    """
    sensors, fetus, wall = arrays[_FULL], anatomy.fetuses[0], uterine_wall(anatomy)
    times, truth = np.arange(0, 60, 1 / _RATE), true_conductor(anatomy, EXACT, rng)
    cortex = fetus.head_center + 0.6 * fetus.head_radius * shapes.unit(rng.normal(size=3))
    cervix = wall.vertices[np.argsort(wall.vertices[:, 1])[5:55:10]]
    gain = lead_field(truth.surfaces, truth.inside, sensors, np.vstack([fetus.chest, cortex, cervix]))
    tangent = shapes.unit(np.cross(cortex - fetus.head_center, rng.normal(size=3)))
    across = shapes.unit(rng.normal(size=3) * [1, 0, 1])  # along the mother's axis, her belts would barely see it
    patterns = np.einsum("csd,sd->cs", gain, np.vstack([across, tangent, shapes.unit(rng.normal(size=(5, 3)))]))
    courses = [_heartbeats(times, 140, 650e-9, rng), organs.BRAIN_MOMENT * organs.spontaneous(times, rng)]
    courses += [PATCH_MOMENT * organs.contraction(times, rng.uniform(25, 35), rng) for _ in cervix]
    cart = organs.cart(sensors, times, np.sin(2 * np.pi * 15 * times) * np.hanning(len(times)), shapes.unit(np.ones(3)))
    others = patterns[:, 2:] @ courses[2:] + 50e-12 * cart / np.ptp(cart, axis=1).max()
    fields, noise = [np.outer(patterns[:, k], courses[k]) for k in (0, 1)], _noise(cart.shape, rng)
    stronger = [size / np.ptp(field, axis=1).max() for size, field in zip((5e-12, 1e-12), fields, strict=True)]
    model, white, found = Torso(anatomy, sensors).mother, np.eye(len(sensors)), {}
    heart, brain = model.gain(fetus.chest[None]), model.gain(cortex[None])
    for case, scales, level in zip(MIXTURES, ((1, 1), (1, 1), stronger), (0.01, 1, 1), strict=True):
        signal = _signal(others + np.tensordot(scales, fields, 1) + level * noise)
        fast = bands.whitened(bands.narrowed(signal, *beamformer.HEART_BAND_HZ), beamformer.HEART_BAND_HZ, white)
        aims = {"heart": (fast, heart), "brain": (beamformer.brain_band(signal, white, brain), brain)}
        for course, (organ, (band, lead)) in zip(courses, aims.items(), strict=False):
            moment, source = beamformer.beamform(band, lead).moment, course[:: round(_RATE / band.rate)]
            correlation = float(np.corrcoef(moment, source)[0, 1])
            busiest = max(0, int(abs(source[: -int(band.rate)]).argmax() - band.rate))
            shown = 1e9 * np.array([source, np.sign(correlation) * moment])[:, busiest : busiest + int(2 * band.rate)]
            found[f"{organ}; {case}"] = abs(correlation), np.round(shown, 1).tolist()
    return found


def _heartbeats(times: np.ndarray, bpm: float, peak: float, rng: np.random.Generator) -> np.ndarray:
    heart, course = travelling_wave(np.zeros(3), 0.01, peak, 0.045 * 140 / bpm, rng), np.zeros((1, len(times)))
    vector = heart.moments.sum(axis=0)
    shape = shapes.unit(vector[:, heart.magnitude.argmax()]) @ vector
    signals.add_beats(course, times, shape[None], heart.times, signals.beat_times(bpm, times[-1], rng))
    return course[0]


def _evoked(skin: Surface, arrays: Arrays, rng: np.random.Generator) -> dict[str, dict[int, list[float]]]:
    """A brain of 50 nAm, alone; and 100 responses under 14 other sources of 2,000 to 6,000 nAm."""
    times, onsets = np.arange(0, 102, 1 / _RATE), np.arange(1.0, 101)
    brain = organs.BRAIN_MOMENT * organs.responses(times, onsets)
    others = np.vstack(
        [[0.03, 0.24, -0.08], [0.02, 0.06, -0.08], rng.uniform([-0.1, -0.17, -0.15], [0.1, 0.17, -0.07], (12, 3))]
    )
    courses = [_heartbeats(times, 77, 6e-6, rng), _heartbeats(times, 137, 2e-6, rng)]
    courses += [rng.uniform(2e-6, 6e-6) * signals.wander(times, 0.05, 0.6, rng) / 3 for _ in range(12)]
    places = np.vstack([np.outer(DEPTHS_MM, [0, 0, -0.001]), others])
    directions = np.vstack([np.tile([0, 1, 0], (4, 1)), shapes.unit(rng.normal(size=(14, 3)))])
    found: dict[str, dict[int, list[float]]] = {"rms_fT": {}, "snr_of_100": {}}
    for coverage, sensors in arrays.items():
        patterns = np.einsum("csd,sd->cs", lead_field([skin], [ABDOMEN], sensors, places), directions)
        found["rms_fT"][coverage] = np.round(
            1e15 * abs(patterns[:, :4]).max(axis=0) * np.sqrt(np.mean(brain**2))
        ).tolist()
        rest = patterns[:, 4:] @ courses + _noise((len(sensors), len(times)), rng)
        mixtures = (
            bands.narrowed(_signal(rest + np.outer(own, brain)), *beamformer.BRAIN_BAND_HZ) for own in patterns.T[:4]
        )
        found["snr_of_100"][coverage] = [round(average_response(mixed, onsets, rng).snr, 1) for mixed in mixtures]
    return found


def draw(figure: Figure, findings: dict[str, Any]) -> None:
    summary, ((ssp, angles, uterus), (heart, brain, evoked)) = findings["summary"], figure.subplots(2, 3)
    levels = [summary["ssp"][f"{name}_pT"] for name in ("before", "geometry_after", "empty_room_after")]
    ssp.bar_label(ssp.bar(["none", "geometry", "empty room"], levels), fmt="%.3g")
    ssp.set(title="The cart after SSP", yscale="log", ylabel="Peak to peak, pT")
    ssp.yaxis.set_major_formatter("{x:g}")
    for marker, (name, values) in zip("osD", summary["subspace_angles_deg"].items(), strict=True):
        angles.plot(COVERAGES_DEG, values, marker=marker, label=name)
    angles.set(title="Subspace angle to other dipoles", xlabel="Coverage, °", ylabel="Median, °", xticks=COVERAGES_DEG)
    for k, own in enumerate(summary["uterus"].values()):
        uterus.plot([k] * len(own["error_mm"]), own["error_mm"], "o", color="C0", alpha=0.6)
    uterus.axhline(1000 * FOUND_WITHIN, color="C1", linestyle="--", label="found below this")
    uterus.set(title="Uterine patch", ylabel="Error of the image's peak, mm", xticks=range(4))
    uterus.set_xticklabels([name.replace(", ", "\n") for name in summary["uterus"]])
    for axes, (organ, (source, found)) in zip((heart, brain), findings["traces"].items(), strict=True):
        axes.plot(np.linspace(0, 2, len(found)), found, linewidth=0.8, label="beamformed")
        axes.plot(np.linspace(0, 2, len(source)), source, "--", linewidth=0.8, label="source")
        axes.set(title=f"Fetal {organ}", xlabel="Time, s", ylabel="nAm")
    for marker, (coverage, values) in zip("osD^", summary["evoked"]["rms_fT"].items(), strict=True):
        evoked.semilogy(DEPTHS_MM, values, marker=marker, label=f"{coverage}°")
    evoked.set(title="Evoked field", xlabel="Depth, mm", ylabel="RMS at the best sensor, fT", xticks=DEPTHS_MM)
    evoked.yaxis.set_major_formatter("{x:g}")
    for axes in (angles, uterus, brain, evoked):
        axes.legend(fontsize=7)
