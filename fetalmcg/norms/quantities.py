"""The quantities that a cohort can be described by."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    title: str
    unit: str
    source: str  # "session", "vector", "rhythm", "intervals" or "sizes"
    possible: tuple[float, float]  # a typed value outside this is a slip

    @property
    def label(self) -> str:
        return f"{self.title}, {self.unit}"


QUANTITIES = {
    "gestational_age": Quantity("Gestational age", "weeks", "session", (12, 45)),
    "peak_nAm": Quantity("Peak vector magnitude", "nAm", "vector", (20, 50_000)),
    "qrs_ms": Quantity("QRS duration of the vector", "ms", "vector", (10, 200)),
    "integral_nAm_s": Quantity("QRS integral", "nAm·s", "vector", (0.3, 2000)),
    "heart_rate_bpm": Quantity("Heart rate", "bpm", "rhythm", (25, 360)),
    "mean_rr_ms": Quantity("Mean RR interval", "ms", "rhythm", (160, 2400)),
    "sdnn_ms": Quantity("SDNN", "ms", "rhythm", (0.2, 500)),
    "rmssd_ms": Quantity("RMSSD", "ms", "rhythm", (0.2, 500)),
    "p_ms": Quantity("P duration", "ms", "intervals", (10, 200)),
    "pr_ms": Quantity("PR interval", "ms", "intervals", (30, 500)),
    "qt_ms": Quantity("QT interval", "ms", "intervals", (80, 900)),
    "qtc_ms": Quantity("QTc (Bazett)", "ms", "intervals", (150, 1000)),
    "weight_g": Quantity("Estimated fetal weight", "g", "sizes", (30, 7000)),
    "ventricular_mass_g": Quantity("Ventricular mass", "g", "sizes", (0.1, 60)),
    "tdd_mm": Quantity("Transverse heart diameter (TDd)", "mm", "sizes", (7, 80)),
    "ivsd_mm": Quantity("Septal thickness (IVSd)", "mm", "sizes", (0.8, 15)),
    "lvpwd_mm": Quantity("Posterior wall thickness (LVPWd)", "mm", "sizes", (0.8, 15)),
}
METRICS = [name for name in QUANTITIES if name != "gestational_age"]
COVARIATES = [name for name, quantity in QUANTITIES.items() if quantity.source in ("session", "sizes")]
