import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fetalmcg import SensorArray, sphere_lead_field
from fetalmcg.errors import UnavailableError
from fetalmcg.geometry.shapes import spiral
from fetalmcg.io.recordings.to_mne import channel_info
from fetalmcg.io.tables.stimuli import from_trigger, read_events
from fetalmcg.scanner.evoked import average_response
from fetalmcg.scanner.through_mne import WhiteForward
from fetalmcg.session.recording import Recording
from fetalmcg.signals.cleaning.filters import Signal
from fetalmcg.signals.cleaning.interference import from_empty_room, from_geometry

RNG = np.random.default_rng(0)
SENSORS = SensorArray(0.15 * spiral(60), spiral(60) + RNG.normal(0, 0.3, (60, 3)))
NAMES = tuple(f"M{k}" for k in range(60))


def test_the_geometric_projector_is_mnes():
    info = channel_info(NAMES, ["T"] * 60, 500, (SENSORS.positions, SENSORS.normals, SENSORS.baseline))
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    theirs = np.vstack(
        [own["data"]["data"] for own in mne.preprocessing.compute_proj_hfc(info, order=2, verbose="error")]
    )
    assert from_geometry(SENSORS).matrix == pytest.approx(np.eye(60) - np.linalg.pinv(theirs) @ theirs, abs=1e-5)


def test_lead_fields_are_projected_as_data_are():
    projector, source = from_geometry(SENSORS, RNG.uniform(1, 3, 60)), [0.02, 0.03, 0.05]
    plain, projected = (
        1e6 * sphere_lead_field([0, 0, 0], own, source) for own in (SENSORS, projector.sensors(SENSORS))
    )
    assert projected == pytest.approx(projector(plain), abs=1e-9) and not np.allclose(plain, projected, atol=1e-3)


def test_too_few_channels_or_another_rooms_are_named():
    with pytest.raises(UnavailableError, match="20 usable channels"):
        from_geometry(SENSORS.select(np.arange(20)))
    with pytest.raises(UnavailableError, match="lacks 1 of the channels, such as M0"):
        from_empty_room(Recording(np.ones((59, 9)), 500, NAMES[1:], ("T",) * 59), NAMES, 8)


def test_mne_is_given_our_lead_field():
    gain = RNG.normal(size=(20, 9, 3))
    flat = gain.reshape(20, -1)
    textbook = flat.T @ np.linalg.inv(flat @ flat.T + (flat**2).sum() / 20 / 9 * np.eye(20))
    assert WhiteForward(gain).minimum_norm().reshape(-1, 20) == pytest.approx(textbook, abs=1e-6)
    field = gain[:, 4] @ [0.6, 0, 0.8]
    covariance = 50 * np.outer(field, field) + np.eye(20)
    weights, directions = WhiteForward(gain).lcmv(covariance, 1.0)
    assert abs(directions[4]) == pytest.approx([0.6, 0, 0.8], abs=1e-3)
    assert abs(weights[4]) == pytest.approx(abs(field) / np.linalg.norm(field), abs=1e-3)


def test_noise_alone_is_seldom_a_response_and_its_snr_is_one():
    found = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        data = rng.normal(size=(10, 10)) @ np.cumsum(rng.normal(size=(10, 2600)), axis=1)
        signal = Signal((data[:, 5:] - data[:, :-5]).astype(np.float32), 40, np.ones(2595, bool), ())
        found.append(average_response(signal, np.arange(1, 62, 1.2), rng))
    assert sum(own.p_value < 0.05 for own in found) <= 2
    assert np.median([own.snr for own in found]) == pytest.approx(1, abs=0.3)


@given(
    rest=st.sampled_from([0, 5, -3]),
    height=st.sampled_from([1, 4, -5]),
    width=st.integers(2, 60),
    noise=st.sampled_from([0, 0.01]),
)
def test_a_trigger_of_any_polarity_digital_or_not(rest, height, width, noise):
    samples, onsets = rest + noise * np.random.default_rng(0).normal(size=5000), np.array([400, 1311, 2900, 4000])
    samples[onsets[:, None] + np.arange(width)] += height
    others = {"Trigger": samples, "STI002": np.zeros(5000), "ECG": samples}
    recording = Recording(np.zeros((1, 5000)), 500, ("a",), ("T",), auxiliary=others)
    assert from_trigger(recording, None).times.tolist() == (onsets / 500).tolist()
    with pytest.raises(UnavailableError, match="no trigger channel 'x'; its other channels are Trigger"):
        from_trigger(recording, "x")


def test_events_of_one_kind(tmp_path):
    (tmp_path / "events.tsv").write_text("onset\tduration\ttrial_type\n3.5\t0\tOdd\n1\t0\tusual\n2\t0\todd\n")
    assert read_events(tmp_path / "events.tsv").only("ODD").times.tolist() == [2, 3.5]
    with pytest.raises(UnavailableError, match="it has: Odd, odd, usual"):
        read_events(tmp_path / "events.tsv").only("rare")
