from functools import partial

import numpy as np
import pytest
import scipy.linalg

from receptance import place_partial
from receptance.assignment.objectives import Goal, Landscape
from receptance.assignment.ranges import freedoms
from receptance.assignment.stability_constraint import StabilityConstraint
from receptance.errors import DesignError, InputError
from vibrig.scenario import Scenario
from vibrig.session import Session

RANGES = {
    "design.move": [
        {"mode": 1, "damping_ratio": [0.1, 0.2], "frequency_hz": [0.8, 1.3]},
        {"mode": 2, "damping_ratio": [0.1, 0.2]},
    ]
}
HARDWARE = [
    {},
    {"actuators.delay": [0.02, 0.05], "design.predictor": True},
    {"sensors.dofs": [3, 7, 10], "actuators.delay": [0.03, 0.02]},
]


def designed(name, changes):
    session = Session.local(Scenario.load(name).changed(changes))
    return session.assess(session.design())


def first_order(assessment):
    s, B = assessment.design.setup.structure, assessment.design.setup.actuators.directions
    A = np.vstack([np.eye(s.size, 2 * s.size, s.size), -np.linalg.solve(s.M, np.hstack([s.K, s.D]))])
    return A, np.vstack([0 * B, np.linalg.solve(s.M, B)])


def growth(assessment, delay, steps=60):
    """The rightmost real part, from the whole loop stepped with its delay as a shift register."""
    (A, B), law = first_order(assessment), assessment.design.law
    (n, m), h = B.shape, delay / (steps + 0.5)
    step = np.eye(n + m * steps, k=-m)
    step[:n] = 0
    held = scipy.linalg.expm(h * np.block([[A, B], [np.zeros((m, n + m))]]))[:n]
    step[:n, :n], step[:n, -m:], step[n : n + m] = held[:, :n], held[:, n:], 0
    step[n : n + m, :n] = law.gain @ law.mix
    return np.log(np.abs(np.linalg.eigvals(step)).max()) / h


def differences(function, x, step=1e-6):
    shifts = step * np.eye(x.size).reshape(-1, *x.shape)
    return np.reshape([function(x + h)[0] - function(x - h)[0] for h in shifts], x.shape) / (2 * step)


@pytest.mark.parametrize("hardware", HARDWARE)
def test_gradients(hardware):
    design = designed("building", hardware).design
    ranges = designed("building", RANGES | {"actuators.dofs": [10]}).design.placement.request.ranges
    x = np.random.default_rng(1).normal(size=8 + freedoms(ranges))
    goals = [Goal(name) for name in ("gain", "sensitivity", "parametric", "robust")]
    for goal in [*goals, Goal("robust", 1 - 1e-14, 3), Goal("delay_margin")]:
        ceiling = np.inf if goal.name == "delay_margin" else 0.0
        cost = partial(Landscape(design.placement.problem, goal, ranges, None).cost, ceiling=ceiling, slopes=False)
        assert cost(x, slopes=True)[1] == pytest.approx(differences(cost, x, 1e-5), rel=2e-3, abs=2e-5), goal
    reserve, size = (
        StabilityConstraint(design.placement.problem, 50.0),
        np.abs(design.law.gain).max(),
    )  # a decay that no root has

    def shortfall(gain):
        return reserve.shortfall(size * gain, [0.01])

    gain = design.law.gain / size
    assert size * shortfall(gain)[1] == pytest.approx(differences(shortfall, gain), rel=1e-3, abs=1e-7)


def test_gradient_of_a_near_miss():
    design = designed("building", {"design.move": [{"mode": 1, "damping_ratio": 0.038}]}).design
    reserve, size = StabilityConstraint(design.placement.problem, 1.0), np.abs(design.law.gain).max()
    value, slope = reserve.next_crossing(design.law.gain)
    assert np.isfinite(value)  # though the loop gain stays below 1
    expected = differences(lambda gain: reserve.next_crossing(size * gain), design.law.gain / size)
    assert size * slope == pytest.approx(expected, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("run", [{}, {"run": None}])
def test_objectives_on_three_masses(run):
    least = designed("three_mass", {"design.objective": "gain"} | run)
    assert np.linalg.norm(least.design.gains) <= 0.98
    longest = designed("three_mass", {"design.objective": "delay_margin"} | run)
    assert longest.margin.intervals[0][0] == 0
    assert longest.margin.intervals[0][1] >= 1.6
    assert growth(longest, 1.6) < 0 < growth(longest, 1.62)


@pytest.mark.slow
def test_delay_margin_of_the_chain():
    found = designed("chain", {"design.objective": "delay_margin"})
    assert found.margin.intervals[0] == (0, pytest.approx(0.22, abs=2e-3))
    assert growth(found, 0.215) < 1e-6 < growth(found, 0.225)


@pytest.mark.slow
def test_stability_limits_the_least_gain_of_the_chain():
    found = designed("chain", {"design.objective": "gain"})
    assert 121.7 < np.linalg.norm(found.design.gains) < 130
    assert "stability limited" in found.design.findings[0].text
    assert max(growth(found, delay) for delay in (0.005, 0.1, 0.11)) < 1e-6


def test_sensitivity_is_that_of_the_closed_loop_matrix():
    def sensitivity(found):
        (A, B), law, total = first_order(found), found.design.law, 0
        poles, X = np.linalg.eig(A + B @ law.gain @ law.mix)
        for target in found.design.placement.problem.targets:
            j, units = np.abs(poles - target).argmin(), np.repeat([abs(target), 1], len(A) // 2)
            total += (np.linalg.norm(X[:, j] * units) * np.linalg.norm(np.linalg.inv(X)[j] / units)) ** 2
        return total**0.5

    found = designed("chain", {"design.delay": 0, "design.objective": "sensitivity"})
    assert found.design.details["sensitivity"] == pytest.approx(sensitivity(found), rel=1e-6)
    assert sensitivity(found) < 0.1 * sensitivity(designed("chain", {"design.delay": 0}))


@pytest.mark.parametrize("hardware", HARDWARE)
def test_ranges_lower_the_gain_and_become_the_targets(hardware):
    found = designed("building", RANGES | hardware)
    targets = found.design.placement.problem.targets
    assert np.array_equal(found.design.placement.request.targets, targets)
    assert found.achieved == pytest.approx(targets, rel=1e-4)
    assert (np.abs(-targets.real / abs(targets) - 0.15) <= 0.05 + 1e-12).all()
    assert 0.8 <= abs(targets[0]) / (2 * np.pi) <= 1.3
    assert found.verdict.stable
    fixed = designed("building", {"design.move.damping_ratio": 0.1, "design.objective": "gain"} | hardware)
    assert found.design.details["gain_norm"] <= 1.0001 * fixed.design.details["gain_norm"]


def test_a_search_repeats_and_asks_the_plant_little():
    changes = RANGES | {"design.method": "robust", "plant.stiffness_scale": 1.05, "actuators.dofs": [10]}
    first, second = (designed("building", changes) for _ in range(2))
    assert np.array_equal(first.design.law.gain, second.design.law.gain)
    assert first.achieved == pytest.approx(first.design.placement.problem.targets, rel=1e-4)
    assert len(first.design.placement.survey.found) <= 4


def test_parametric_agrees_with_place_partial():
    changes = {"design.method": "parametric", "design.delay": 0}
    for gamma in ([[1], ["2-1j"]], [[1, 1], ["2-1j", "2+1j"]], None):
        found = designed("three_mass", changes | ({"design.gamma": gamma} if gamma else {}))
        problem, law = found.design.placement.problem, found.design.law
        given = gamma and [[1, 1], [2 - 1j, 2 + 1j]]
        peer = place_partial(*first_order(found), problem.poles, problem.targets, gamma=given).gain
        if gamma:
            assert -law.gain @ law.mix == pytest.approx(peer, abs=1e-10)
        assert np.linalg.norm(law.gain @ law.mix, 2) == pytest.approx(np.linalg.norm(peer, 2), rel=2e-3)


def test_only_the_plain_hybrid_method_returns_an_unstable_gain():
    late = {"design.delay": 0.3, "actuators.delay": 0.3, "actuators.dofs": [1]}
    assert designed("chain", late).verdict.stable is False
    for choice in [{"design.objective": "gain"}, {"design.method": "parametric"}]:
        with pytest.raises(DesignError, match="use a predictor"):
            designed("chain", late | choice)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design.move[1].damping_ratio": [0.2, 0.1]}, "must rise"),
        ({"design.move[1].damping_ratio": [10, 20]}, "ends at 1"),
        ({"design.move[1].frequency_hz": [1, 300]}, "Nyquist"),
        ({"design.alpha": 0.5}, "belong to"),
        ({"design.gamma": [[1], [1]]}, "takes no gamma"),
        ({"design.method": "parametric", "design.gamma": [[1, 2, 3]]}, "shape"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(InputError, match=message):
        designed("building", changes)


def test_the_command_line_reports_the_cost(cli):
    four, springs = (4 * np.eye(10)).tolist(), np.diff(np.eye(10))
    (cli.folder / "5.4.toml").write_text(
        f"[structure]\nmass = {four}\ndamping = {four}\nstiffness = {(springs @ springs.T).tolist()}\n"
        "[actuators]\ndofs = [1, 10]\n"
        '[design]\nmethod = "robust"\nalpha = 0.5\nbeta = 10\n'
        "move = [{ pole = 0, to = -0.1 }, { pole = -0.0251, to = -0.2 }]"
    )
    assert cli.json("design", "5.4.toml")["details"]["cost"] == pytest.approx(151.753532, rel=1e-3)
