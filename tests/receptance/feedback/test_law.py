import numpy as np
import pytest
import scipy

from receptance.feedback import Feedback, Observer, Predictor
from receptance.linear import StateSpace

A = np.array([[0, 1, 0, 0], [-4, -0.1, 1, 0], [0, 0, 0, 1], [1, 0, -9, -0.2]])
B = np.array([[0, 0], [1, 0.3], [0, 0], [-0.5, 1]])
ACCELEROMETERS = StateSpace(A, B, A[[1, 3]], B[[1, 3]])
GAIN = np.array([[0.3, -0.8, 0.1, 0.2], [-0.2, 0.1, 0.4, -0.9]])
OBSERVER = Observer(ACCELEROMETERS, np.diag([1.0, 2, 3, 4]), np.array([[2, 0.5], [0.5, 1]]))
DELAY = np.array([0.13, 0.071])


def integral(f, a, b):
    return scipy.integrate.quad_vec(f, a, b, epsabs=1e-13, epsrel=1e-12)[0]


def run(feedback, period, sensors, start, steps):
    """The states and commands of the sampled loop, with the plant integrated between changes of force."""
    law, wait = feedback.sampled(period), (feedback.delay / period - 0.5).round(9)
    z, xi, states, u = start, np.zeros(len(law.A)), [], np.zeros((steps + 50, 2))  # u[−j] is zero
    edges = np.unique([0, *(wait % 1), 1])
    for k in range(steps):
        states.append(z)
        y = sensors.C @ z + sensors.D @ u[k - np.maximum(np.ceil(wait).astype(int), 1), [0, 1]]
        u[k] = law.C @ xi + law.D @ y + sum(P @ u[k - j] for j, P in enumerate(law.P))
        xi = law.A @ xi + law.B @ y + sum(E @ u[k - j] for j, E in enumerate(law.E))
        for width, middle in zip(np.diff(edges), (edges[1:] + edges[:-1]) / 2, strict=True):
            rest = -np.linalg.solve(A, B @ u[k - np.ceil(wait - middle).astype(int), [0, 1]])
            z = rest + scipy.linalg.expm(A * width * period) @ (z - rest)
    return np.array(states), u[:steps]


def test_the_observer_gain_is_the_limit_of_the_riccati_equation():
    C, R = ACCELEROMETERS.C, OBSERVER.sensor_noise

    def slope(_, P):
        P = P.reshape(4, 4)
        return (A @ P + P @ A.T + OBSERVER.process_noise - P @ C.T @ np.linalg.solve(R, C @ P.T)).ravel()

    P = scipy.integrate.solve_ivp(slope, (0, 30), np.zeros(16), rtol=1e-9, atol=1e-11).y[:, -1].reshape(4, 4)
    assert pytest.approx(OBSERVER.gain, abs=1e-6) == P @ C.T @ np.linalg.inv(R)


def test_the_sampled_gain_is_the_limit_of_the_kalman_recursion():
    period, C, P = 0.05, ACCELEROMETERS.C, np.zeros((4, 4))
    step = scipy.linalg.expm(A * period)
    for _ in range(1000):
        L = P @ C.T @ np.linalg.inv(C @ P @ C.T + OBSERVER.sensor_noise / period)
        P = step @ (P - L @ C @ P) @ step.T + OBSERVER.process_noise * period
    assert OBSERVER.sampled_gain(period) == pytest.approx(L, abs=1e-9)


@pytest.mark.parametrize("observer", [None, OBSERVER])
def test_an_exact_model_gives_the_delayed_state_and_a_predictor_undoes_the_delay(observer):
    s, whole = np.array([0.3 + 1j, -0.2 + 7j]), StateSpace(A, B, np.eye(4), np.zeros((4, 2)))
    H, state = (ACCELEROMETERS if observer else whole).transfer(s), whole.transfer(s)
    plain = Feedback(GAIN, np.eye(4), DELAY, observer)
    assert plain.coordinates(s, H) == pytest.approx(state * np.exp(-np.outer(s, DELAY))[:, None])
    ahead = Feedback(GAIN, np.eye(4), np.full(2, 0.13), observer, Predictor(A, B))
    assert ahead.coordinates(s, H) == pytest.approx(state)


def test_the_prediction_with_unequal_delays_is_its_defining_integral():
    s, H = 0.4 + 2j, np.arange(8).reshape(1, 4, 2) * (1 - 0.5j)
    expected = scipy.linalg.expm(A * 0.13) @ H[0] * np.exp(-s * DELAY)
    for i, tau in enumerate(DELAY):
        start = scipy.linalg.expm(A * (0.13 - tau)) @ B[:, i]
        expected[:, i] += integral(lambda t, b=start: scipy.linalg.expm(A * t) @ b * np.exp(-s * t), 0, tau)
    feedback = Feedback(GAIN, np.eye(4), DELAY, predictor=Predictor(A, B))
    assert feedback.coordinates(np.array([s]), H)[0] == pytest.approx(expected)


@pytest.mark.parametrize("delay", [DELAY, np.array([0.025, 0.125]), np.array([0.04, 0.025])])
@pytest.mark.parametrize("predictor", [None, Predictor(A, B)])
def test_a_sampled_observer_comes_to_act_as_if_it_measured_the_state(delay, predictor):
    gain = 0.02 * GAIN  # so that the motion outlasts the observer's error
    states, u = run(Feedback(gain, np.eye(4), delay, OBSERVER, predictor), 0.05, ACCELEROMETERS, np.ones(4), 500)
    law = Feedback(gain, np.eye(4), delay, None, predictor).sampled(0.05)
    expected = law.D @ states[-1] + sum(P @ u[-1 - j] for j, P in enumerate(law.P))
    assert u[-1] == pytest.approx(expected, rel=1e-6)


def test_a_sampled_predictor_commands_the_future_state_to_second_order():
    whole, errors = StateSpace(A, B, np.eye(4), np.zeros((4, 2))), []
    for period in (0.04, 0.02):
        feedback = Feedback(GAIN, np.eye(4), np.full(2, 0.2), predictor=Predictor(A, B))
        ahead = round(0.2 / period)
        states, u = run(feedback, period, whole, np.ones(4), 10 * ahead)
        errors.append(np.abs(u[:-ahead] - states[ahead:] @ GAIN.T).max())
    assert errors[0] < 1e-10 or errors[0] / errors[1] > 3.5
    assert errors[1] < 1e-3
