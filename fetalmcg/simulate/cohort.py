"""A small longitudinal study: controls and diabetic mothers, seen repeatedly from 24 to 36 weeks."""

import numpy as np

from fetalmcg.simulate.anatomy import Errors
from fetalmcg.simulate.session import Scenario, usual_peak

_CAREFUL = Errors(landmark=0.0015, fiducial=0.001, biometry=0.02)
_DEMO_RHYTHMS = ("short-va", "blocked-bigeminy", "long-qt-block", "torsades")


def study_scenarios(controls: int = 11, diabetics: int = 5, seed: int = 0) -> list[Scenario]:
    """Enough mothers for centiles and a comparison, three visits each, ordered so that the first few span the ages.

    One more has a sweep whose landmarks are still to be placed, and a few have an arrhythmia.
    """
    rng = np.random.default_rng(seed)
    visits = []
    for mother in range(controls + diabetics):
        diabetic = mother % 2 == 1 and mother < 2 * diabetics
        own = rng.lognormal(0, 0.14)
        for visit, weeks in enumerate(24 + rng.uniform(0, 3.4) + 4.3 * np.arange(3)):
            weeks = round(7 * weeks) / 7
            # In the thesis, diabetic mothers' fetuses draw away from the controls in the third trimester.
            excess = 1 + 0.08 * max(0, weeks - 28) * diabetic
            labels = {"subject": f"SIM-{'CD'[diabetic]}{mother + 1:02d}", "visit": str(visit + 1)}
            scenario = Scenario(
                weeks=weeks,
                seconds=40,
                seed=1000 * seed + 10 * mother + visit,
                fetal_bpm=(rng.normal(146 - 0.7 * (weeks - 24), 5),),
                maternal_bpm=rng.normal(82, 7),
                peak=usual_peak(weeks) * own * excess * rng.lognormal(0, 0.08),
                vernix=29 < weeks < 35 and rng.random() < 0.4,
                errors=_CAREFUL,
                labels=labels | {"cohort": "diabetic" if diabetic else "control"},
            )
            visits.append(((visit - mother) % 3, mother, scenario))
    scenarios = [scenario for *_, scenario in sorted(visits, key=lambda visit: visit[:2])]
    unmarked = Scenario(27, 1000 * seed + 999, sweep=True, labels={"subject": "SIM-SWEEP", "visit": "1"})
    referred = [
        Scenario(27, 1000 * seed + 900 + k, 60, rhythm=rhythm, noise=3e-15, errors=_CAREFUL, labels=labels)
        for k, rhythm in enumerate(_DEMO_RHYTHMS)
        for labels in [{"subject": f"SIM-{rhythm.upper()}", "visit": "1", "cohort": "referred"}]
    ]
    return [*scenarios[:2], unmarked, referred[0], *scenarios[2:8], *referred[1:], *scenarios[8:]]
