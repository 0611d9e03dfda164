from fetalmcg_backend.models.runs import Metric, Run
from fetalmcg_backend.models.sessions import Fetus, Session, Subject
from fetalmcg_backend.models.sites import Membership, Role, Site

__all__ = ["Fetus", "Membership", "Metric", "Role", "Run", "Session", "Site", "Subject"]
