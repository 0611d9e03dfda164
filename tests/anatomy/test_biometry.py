import re

import pytest

from fetalmcg.anatomy import biometry
from fetalmcg.norms.published import TABLE_6_2
from fetalmcg.session.manifest import FetusSpec


def test_weight_and_the_thesis_masses():
    assert biometry.weight_g(340, 350, 75) == pytest.approx(3565, abs=1)
    for k in range(4):
        sizes = (TABLE_6_2[name][k][0] for name in ("tdd_mm", "ivsd_mm", "lvpwd_mm"))
        assert biometry.ventricular_mass_g(*sizes) == pytest.approx(TABLE_6_2["ventricular_mass_g"][k][0], rel=0.03)


def test_centimetres_draw_a_question_and_give_no_weight():
    fetus = FetusSpec(
        biometry_mm={"hc": 26.6, "ac": 240, "fl": 53.8}, m_mode_mm={"tdd": 28.5, "ivsd": 2.8, "lvpwd": 2.8}
    )
    (question,) = biometry.questions(fetus, "A", 28)
    assert re.search("26.6 mm.*Did you mean 266 mm", question)
    sizes = biometry.sizes(fetus, 28)
    assert (sizes.weight_g, sizes.ventricular_mass_g) == (None, pytest.approx(5.17, abs=0.05))
