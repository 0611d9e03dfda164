import numpy as np
import pytest

from fetalmcg import SensorArray, sphere_lead_field
from fetalmcg.geometry.shapes import spiral
from fetalmcg.inverse.metrics import Magnitude
from fetalmcg.inverse.scanning import bounded_rdss, r_music, rdss, signal_rank
from tests.support import relative_error

STEPS = np.arange(-0.04, 0.041, 0.01)
GRID = np.stack(np.meshgrid(STEPS, STEPS, STEPS / 2 + 0.06), axis=-1).reshape(-1, 3)
GAIN = sphere_lead_field(np.zeros(3), SensorArray(0.13 * spiral(160)[:80], spiral(160)[:80]), GRID) * 1e9
TIMES = np.linspace(-1, 1, 60)
NOISE = np.random.default_rng(0).normal(size=(80, 60))


def moment(source, toward, delay):
    tangent = np.cross(GRID[source], toward)
    return np.outer(tangent / np.linalg.norm(tangent), 3 * np.exp(-8 * (TIMES - delay) ** 2))


def test_music_finds_two_overlapping_sources():
    moments = {100: moment(100, [1, 0, 0], -0.15), 600: moment(600, [0, 1, 0], 0.15)}
    data = sum(GAIN[:, source] @ course for source, course in moments.items()) + NOISE
    found = r_music(data, GAIN)
    assert signal_rank(data) == 2
    assert sorted(found.sources) == [100, 600]
    assert relative_error(found.vector_map @ data, sum(moments.values())) < 0.01


def test_music_stops_at_its_threshold():
    assert list(r_music(GAIN[:, 100] @ moment(100, [1, 0, 0], 0) + NOISE, GAIN, rank=3).sources) == [100]
    assert not len(r_music(NOISE, GAIN, rank=3).sources)
    assert not len(r_music(NOISE, GAIN).sources)


def test_the_scan_recovers_a_rotating_dipole():
    turning = moment(300, [1, 0, 0], -0.2) + moment(300, [0, 1, 0], 0.2)
    data = GAIN[:, 300] @ turning + NOISE
    found = rdss(data, GAIN)
    assert list(found.sources) == [300]
    assert relative_error(found.vector_map @ data, turning) < 0.01


def test_peak_and_integral_of_a_gaussian_sampled_slowly():
    times = np.arange(-0.06, 0.06, 1 / 312.5)
    magnitude = Magnitude.of(np.outer([3, 0, 4], np.exp(-((times / 0.008) ** 2) / 2)), times)
    assert magnitude.peak((-0.05, 0.05)) == pytest.approx(5, rel=1e-3)
    assert magnitude.integral((-0.05, 0.05)) == pytest.approx(5 * 0.008 * np.sqrt(2 * np.pi), rel=1e-3)


def test_rdss_takes_no_moment_from_a_nearly_silent_direction():
    patterns = np.linalg.qr(np.random.default_rng(1).normal(size=(80, 3)))[0]
    gain = (patterns * [100, 60, 2])[:, None]
    # A tenth of the field is the model's error, and it happens to look like the weakest direction.
    data = np.outer(100 * patterns[:, 0] + 10 * patterns[:, 2], np.ones(5))
    assert np.linalg.norm(rdss(data, gain).vector_map @ data, axis=0) == pytest.approx(1)


def test_rdss_passes_over_a_deep_source_that_fits_a_little_better_with_a_huge_moment():
    patterns = np.linalg.qr(np.random.default_rng(1).normal(size=(80, 4)))[0]
    field, near = patterns[:, 0] + 0.1 * patterns[:, 3], 100 * patterns[:, :3]
    gain = np.stack([20 * np.column_stack([field, patterns[:, 1:3]]), near, near], axis=1)
    data = np.outer(100 * field, np.ones(5))
    peaks = [np.linalg.norm(scan(data, gain).vector_map @ data, axis=0).max() for scan in (rdss, bounded_rdss)]
    assert peaks == pytest.approx([5, 1])
