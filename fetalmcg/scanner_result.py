"""The parts of `result.json` that the whole-torso analyses add."""

from pydantic import BaseModel, ConfigDict

Point = tuple[float, float, float]
Span = tuple[float, float]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Interference(Part):
    source: str
    vectors: int
    before_pT: float | None  # root mean square in the worst channel, the hearts included; None if the unit is unknown
    after_pT: float | None


class TimeCourse(Part):
    organ: str
    position_mm: Point
    band_hz: Span
    snr: float  # its root mean square over that of the sensors' noise through the same filter
    rms_nAm: float | None  # along its strongest direction, less the noise; None if it may not be this organ's


class Uterus(Part):
    band_hz: Span
    bursts: bool  # whether activity comes and goes, as contractions do
    steady_patterns_removed: int  # such as breathing and the gut
    seen_share: float  # of the wall's area
    snr: float
    peak_nAm_cm2: float | None  # None, with what follows, if nothing stands above the noise
    peak_s: float | None
    peak_position_mm: Point | None
    peak_side: str | None


class Evoked(Part):
    source: str
    stimuli: int
    averaged: int
    hearts_removed: int
    band_hz: Span
    snr: float  # root mean square of the average over that of the plus-minus control, 50 to 600 ms after the stimulus
    p_value: float
    detected: bool
    channel: str
    plus_minus_fT: float
    amplitude_fT: float | None  # None, with what follows, unless a response is detected
    latency_ms: float | None
    explained_by_head: float | None  # the share of its field that a dipole in the fetal head gives


class Layout(Part):
    name: str
    sensors: int
    sensitivity_fT_per_nAm: list[float]  # at each of the plan's depths
    angles_deg: dict[str, float]
    vector_error_percent: list[float | None]  # one standard deviation of the peak, for each fetus
    uterus_seen_share: float


class Plan(Part):
    depths_mm: list[float]
    noise_fT_per_root_hz: float
    layouts: list[Layout]
