"""From the separated hearts to their cardiac vectors, or to the reason why one has none."""

from dataclasses import dataclass, field

from fetalmcg.anatomy.fetus import Fetus
from fetalmcg.anatomy.placement import Placement
from fetalmcg.errors import NoVectorError
from fetalmcg.inverse.search_space import SearchSpace
from fetalmcg.inverse.vector import CardiacVector, cardiac_vector, match_hearts
from fetalmcg.settings import Settings
from fetalmcg.signals.averaging import AveragedBeat
from fetalmcg.threads import serial_blas


@dataclass
class Sources:
    """What the anatomy added. Keys are places in `Separated.fetuses`."""

    placement: Placement | None = None
    fetuses: dict[int, Fetus] = field(default_factory=dict)
    vectors: dict[int, CardiacVector] = field(default_factory=dict)
    reasons: dict[int, NoVectorError] = field(default_factory=dict)  # why there is no vector
    obstacle: NoVectorError | str = "the session has no ultrasound landmarks"  # what stood in the way of them all

    def estimate(self, beats: list[AveragedBeat], spaces: list[SearchSpace], settings: Settings) -> None:
        """Tie each heart to its fetus, and estimate its vector."""
        owners = dict.fromkeys(range(len(beats)), 0)
        if self.placement:
            owners = match_hearts(beats, spaces)
            self.fetuses = {heart: self.placement.anatomy.fetuses[owner] for heart, owner in owners.items()}
            if len(beats) > len(spaces):
                raise NoVectorError("a twin has no landmarks, and leaving out its sac would distort both vectors")
        for heart, owner in owners.items():
            try:
                with serial_blas():
                    self.vectors[heart] = cardiac_vector(beats[heart], spaces[owner], settings)
            except NoVectorError as reason:
                self.reasons[heart] = reason

    def vector_of(self, k: int) -> CardiacVector | None:
        """By the fetus's place in the anatomy."""
        own = self.placement and self.placement.anatomy.fetuses[k]
        return next((self.vectors.get(heart) for heart, fetus in self.fetuses.items() if fetus is own), None)
