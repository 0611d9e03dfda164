"""The quantities that a cohort can be described by."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    title: str
    unit: str
    source: str  # "session", "vector", "rhythm" or "intervals"

    @property
    def label(self) -> str:
        return f"{self.title}, {self.unit}"


QUANTITIES = {
    "gestational_age": Quantity("Gestational age", "weeks", "session"),
    "peak_nAm": Quantity("Peak vector magnitude", "nAm", "vector"),
    "qrs_ms": Quantity("QRS duration of the vector", "ms", "vector"),
    "integral_nAm_s": Quantity("QRS integral", "nAm·s", "vector"),
    "heart_rate_bpm": Quantity("Heart rate", "bpm", "rhythm"),
    "mean_rr_ms": Quantity("Mean RR interval", "ms", "rhythm"),
    "sdnn_ms": Quantity("SDNN", "ms", "rhythm"),
    "rmssd_ms": Quantity("RMSSD", "ms", "rhythm"),
    "p_ms": Quantity("P duration", "ms", "intervals"),
    "pr_ms": Quantity("PR interval", "ms", "intervals"),
    "qt_ms": Quantity("QT interval", "ms", "intervals"),
    "qtc_ms": Quantity("QTc (Bazett)", "ms", "intervals"),
}
METRICS = [name for name in QUANTITIES if name != "gestational_age"]
COVARIATES = [name for name, quantity in QUANTITIES.items() if quantity.source == "session"]
