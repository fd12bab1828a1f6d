import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from holdband.plants import LinearPlant, OdePlant, TransferFunction, lag

DT = 0.1
INPUTS = np.random.default_rng(0).normal(size=(2, 80))
MIMO = control.ss([[-1, 2], [0, -3]], [[1, 0], [1, 2]], [[1, 0], [1, 1]], 0)


def response(plant, inputs):
    """Outputs, each read before the input of the same sample acts."""
    held = np.c_[np.zeros(len(inputs)), inputs]
    rows = [
        plant.step(k * DT, DT if k else 0, dict(zip("uv", held[:, k], strict=False)))
        for k in range(inputs.shape[1])
    ]
    return np.array([list(row.values()) for row in rows]).T


def peer(system, inputs):
    return control.forced_response(control.c2d(system, DT), U=inputs, squeeze=False).outputs


@pytest.mark.parametrize(
    "system",
    [
        TransferFunction([1, 2], [1, 0.4, 4]),
        control.tf([1, 2], [1, 0.4, 4]),
        control.ss(control.tf([1, 2], [1, 0.4, 4])),
        control.c2d(control.tf([1, 2], [1, 0.4, 4]), DT),
        signal.lti([1, 2], [1, 0.4, 4]),
        signal.lti([1, 2], [1, 0.4, 4]).to_zpk(),
    ],
)
def test_siso_matches_python_control(system):
    expected = peer(control.tf([1, 2], [1, 0.4, 4]), INPUTS[:1])
    assert_allclose(response(LinearPlant(system, ["u"], ["y"]), INPUTS[:1]), expected, atol=1e-10)


@pytest.mark.parametrize(
    "system", [MIMO, control.tf(MIMO), signal.lti(MIMO.A, MIMO.B, MIMO.C, MIMO.D)]
)
def test_mimo_matches_python_control(system):
    plant = LinearPlant(system, ["u", "v"], ["y", "z"])
    assert_allclose(response(plant, INPUTS), peer(MIMO, INPUTS), atol=1e-10)


@pytest.mark.parametrize("delay", [0, 0.03, 0.3, 0.77])
def test_any_delay_is_exact(delay):
    system = [[lag(2, 1.5, delay), None], [TransferFunction([1], [1, 0], delay), lag(3, 0, delay)]]
    plant = LinearPlant(system, ["u", "v"], ["y", "z"], rest_outputs={"y": 20})
    since = np.maximum(np.arange(40) * DT - delay, 0)
    expected = [20 + 2 * (1 - np.exp(-since / 1.5)), since + 3 * (since > 1e-9)]
    assert_allclose(response(plant, np.ones((2, 40))), expected, atol=1e-10)


def test_an_ode_matches_its_solution():
    plant = OdePlant(lambda t, x, u: -u["u"] * np.sqrt(x), [9], lambda x: {"y": x[0]})
    assert_allclose(response(plant, np.ones((1, 40)))[0], (3 - np.arange(40) * DT / 2) ** 2, 1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: TransferFunction([1, 0, 0], [1, 1]), "improper"),
        (lambda: lag(1, 1, delay=-1), "delay"),
        (lambda: LinearPlant(MIMO, ["u"], ["y"]), "2 inputs and 2 outputs"),
        (lambda: response(LinearPlant(control.c2d(MIMO, 1), "uv", "yz"), INPUTS), "every 1 s"),
        (lambda: response(LinearPlant(lag(1, 1), ["w"], ["y"]), INPUTS), "drives the input 'w'"),
        (lambda: response(LinearPlant(lag(1, 1, 1e9), ["u"], ["y"]), INPUTS), "1,000,000 samples"),
    ],
)
def test_bad_models(build, message):
    with pytest.raises(ValueError, match=message):
        build()
