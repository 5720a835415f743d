from dataclasses import replace

import numpy as np
import pytest

from receptance.delay import judge
from vibrig.scenario import Scenario
from vibrig.session import Session


@pytest.mark.parametrize("seed", range(12))
def test_a_free_structure_with_an_observer_is_judged_as_its_continuous_loop_when_sampled_fast(tmp_path, seed):
    rng = np.random.default_rng(seed)
    stretch = np.diff(np.eye(n := int(rng.integers(3, 7))), axis=0)
    K = stretch.T * 10 ** rng.uniform(2, 4, n - 1) @ stretch
    table = {
        "structure": {"mass": rng.uniform(0.5, 2, n).tolist(), "stiffness": K.tolist(), "rayleigh": [0, 1e-4]},
        "actuators": {"dofs": [1, 2], "delay": 0.001},
        "sensors": {"dofs": [1, n]},
        "design": {"move": [{"mode": 1, "damping_ratio": 0.1}]},
        "run": {"sample_rate": 5000},
    }
    session = Session.local(Scenario("free", tmp_path, table))
    verdict = (assessment := session.assess(session.design())).verdict
    assert verdict.stable
    assert verdict.rightmost == pytest.approx(judge(replace(assessment.loop, period=None)).rightmost, rel=1e-3)


def test_a_frozen_design_keeps_its_reduced_loop_on_an_equal_model_only():
    design = Session.local(Scenario.load("building")).design()
    orders = []
    for changes in ({"structure.mass": [2e5] * 10}, {"structure.mass": 2.1e5}):
        session = Session.local(Scenario.load("building", changes))
        assert session.plant.structure is not design.setup.structure
        orders.append(len(session.assess(design).loop.plant.A))
    assert orders == [4, 20]
