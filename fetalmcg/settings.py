"""The choices of one analysis. The command line, the API and a stored run all share this object."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

Method = Literal["anchored", "r-music", "rdss"]
Conductor = Literal["auto", "3-layer", "4-layer", "sphere"]
Separation = Literal["auto", "projection", "subtraction", "fastica", "infomax", "jade", "sobi"]
Bands = Literal["fetal", "adult"]
Stage = Literal["reading", "separating", "anatomy", "forward", "inverse", "organs", "reporting"]

STAGES: dict[Stage, str] = {
    "reading": "Reading the files",
    "separating": "Separating the hearts",
    "anatomy": "Building the anatomy",
    "forward": "Solving the forward model",
    "inverse": "Estimating the vector",
    "organs": "Analysing the other organs",
    "reporting": "Writing the report",
}
ANALYSES = {
    "ssp": "External interference",
    "beamformer": "Beamformed time courses",
    "uterus": "Uterine currents",
    "evoked": "Evoked brain response",
    "plan": "Array planner",
}


class Tolerances(BaseModel):
    """One standard deviation of each error that the interval allows for."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    landmark_mm: float = Field(default=3.0, ge=0.1, le=15, description="Of each landmark, along each axis")
    fiducial_mm: float = Field(
        default=2.0, ge=0.1, le=15, description="Of each fiducial against its coil, along each axis"
    )
    shape_mm: float = Field(
        default=2.0, ge=0, le=15, description="Of each way in which body and sac are not ellipsoids"
    )
    biometry_percent: float = Field(default=3.0, ge=0, le=30, description="Of head and abdominal circumference")
    conductivity_percent: float = Field(default=15.0, ge=0, le=100, description="Of each tissue's conductivity")


class Conductivities(BaseModel):
    """In S/m. The defaults are the thesis's."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    fetus: float = Field(default=0.22, ge=0.05, le=1, description="Of the fetal body")
    fluid: float = Field(default=1.4, ge=0.5, le=2.5, description="Of the amniotic fluid")
    mother: float | None = Field(
        default=None, ge=0.02, le=1, description="Of the whole mother; if empty, her tissues are taken as unknown"
    )

    @property
    def of_shells(self) -> tuple[float, float, float]:
        """From the inside out, for the thesis's nested shells."""
        return self.fetus, self.fluid, self.mother or 0.05


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    method: Method = "anchored"
    conductor: Conductor = "auto"
    separation: Separation = "auto"
    exclude: tuple[str, ...] = Field(default=(), description="Channels to leave out, besides those in session.json")
    sampling_rate_hz: float | None = Field(default=None, gt=0, description="For files that do not state it")
    unit: str | None = Field(default=None, description="For files that do not state it")
    start_s: float = Field(
        default=0, ge=0, description="Analyse from here; beat times still count from the first sample"
    )
    stop_s: float | None = Field(default=None, gt=0, description="Analyse up to here")
    qrs_limits_ms: tuple[float, float] | None = Field(default=None, description="QRS onset and end, from the R peak")
    bands: Bands = Field(default="fetal", description="The preset of spectral bands of heart-rate variability")
    ssp: bool = Field(default=False, description="Project out the room's field, from data and lead field alike")
    ssp_vectors: int = Field(default=8, ge=1, le=32, description="How many to take from an empty-room recording")
    beamformer: bool = Field(default=False, description="Time courses of fetal heart, fetal brain and maternal heart")
    uterus: bool = Field(default=False, description="Image the currents on the uterine wall")
    evoked: bool = Field(default=False, description="Average the fetal brain's response to stimuli")
    trigger: str | None = Field(default=None, max_length=64, description="The stimuli's channel, if not the session's")
    event: str | None = Field(default=None, max_length=64, description="Only the stimuli with this code or label")
    plan: bool = Field(default=False, description="Compare sensor layouts on this anatomy")
    tolerances: Tolerances = Tolerances()
    conductivities: Conductivities = Conductivities()
    bodies: int = Field(default=160, ge=32, le=2000, description="How many of each likely kind the tissue model draws")
    seed: int = Field(default=0, ge=0, lt=2**32)

    @property
    def needs_anatomy(self) -> bool:
        """Even if no fetal heart is found."""
        return self.beamformer or self.uterus or self.evoked or self.plan

    @property
    def qrs_limits(self) -> tuple[float, float] | None:
        return self.qrs_limits_ms and (self.qrs_limits_ms[0] / 1000, self.qrs_limits_ms[1] / 1000)

    @field_validator("exclude", "unit", "trigger", "event")
    @classmethod
    def _printable(cls, value: Any) -> Any:
        if not "".join(value or ()).replace("\xa0", " ").isprintable():
            raise ValueError("it holds a control character")
        return value

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError("the time window must end after it starts")
        if self.qrs_limits_ms and not (-65 <= self.qrs_limits_ms[0] <= -4 and 4 <= self.qrs_limits_ms[1] <= 65):
            raise ValueError("the QRS onset must be 4 to 65 ms before the R peak (negative), and its end as far after")
        return self
