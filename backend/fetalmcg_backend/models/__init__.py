from fetalmcg_backend.models.norms import Import, Metric, Observation, Release
from fetalmcg_backend.models.runs import Outcome, Run
from fetalmcg_backend.models.sessions import Fetus, Revision, Session, Subject
from fetalmcg_backend.models.sites import Calibration, Membership, Role, Site

__all__ = [
    "Calibration",
    "Fetus",
    "Import",
    "Membership",
    "Metric",
    "Observation",
    "Outcome",
    "Release",
    "Revision",
    "Role",
    "Run",
    "Session",
    "Site",
    "Subject",
]
