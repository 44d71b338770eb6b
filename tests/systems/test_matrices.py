"""Matrices and state space with delays: algebra against NumPy's on the values of the parts."""

import copy
import operator
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrlrules as cr

pytestmark = pytest.mark.filterwarnings("error")
# The last is far up the axis, where no approximant is near the delay.
OMEGA = np.array([0.03, 0.7, 40.0])
S, EYE = 1j * OMEGA[:, None, None], np.eye(2)
GAINS, LAGS = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]])
DELAYS = np.array([[1.0, 3], [7, 3]])
A, B = np.array([[-1, 2], [-0.5, -0.3]]), np.array([[1, 0.5], [0, 2]])
C, D = np.array([[1, 0], [0.3, -1]]), np.array([[0.2, 0], [0.1, 0]])
LAG = cr.fopdt(1, 2, 1)


def values(sys):
    """By frequency, output and input."""
    return cr.frequency_response(sys, OMEGA).frdata.transpose(2, 0, 1)


def column(**names):
    grid = [[cr.fopdt(GAINS[i, j], LAGS[i, j], DELAYS[i, j]) for j in (0, 1)] for i in (0, 1)]
    return cr.matrix(grid, **names)


def ours():
    """Each kind of system with its values."""
    rational, late = C @ np.linalg.solve(S * EYE - A, B) + D, np.exp(-0.6 * S)
    nested = cr.tf(GAINS[..., None].tolist(), [3, 1], DELAYS.tolist())
    return {
        "elements": (column(), GAINS * np.exp(-DELAYS * S) / (LAGS * S + 1)),
        "nested": (nested, GAINS * np.exp(-DELAYS * S) / (3 * S + 1)),
        "ss": (
            cr.ss(A, B, C, D, [0.5, 0], [0, 1.2]),
            np.exp(-S * [[0], [1.2]]) * rational * np.exp(-S * [0.5, 0]),
        ),
        "neutral": (
            cr.delay_ss([A, -0.1 * EYE], [0, 0.6], B, C, D, [0 * EYE, 0.2 * C]),
            C @ np.linalg.solve(S * (EYE - 0.2 * C * late) - A + 0.1 * EYE * late, B) + D,
        ),
        "gain": (cr.ss([], [], [], 0.3 * C, [1, 2]), 0.3 * C * np.exp(-S * [1, 2])),
    }


def others():
    plain = ct.ss(A, B, C, D)
    rational = C @ np.linalg.solve(S * EYE - A, B) + D
    return {"array": (B, B + 0 * S), "ct.ss": (plain, rational), "ct.tf": (ct.tf(plain), rational)}


def closed(forward, backward, sign=-1):
    return forward @ np.linalg.inv(EYE - sign * backward @ forward)


OPERATIONS = {
    "+": (operator.add, operator.add),
    "-": (operator.sub, operator.sub),
    "*": (operator.mul, operator.matmul),
    "@": (operator.matmul, operator.matmul),
    "feedback": (cr.feedback, closed),
    "positive": (lambda a, b: cr.feedback(a, b, 1), lambda a, b: closed(a, b, 1)),
    "blocks": (lambda a, b: cr.matrix([[a, b]]), lambda a, b: np.block([[a, b]])),
}


@pytest.mark.parametrize("how", OPERATIONS)
@pytest.mark.parametrize("kind", ["elements", "ss", "neutral"])
def test_each_operation_with_each_matrix_on_either_side(how, kind):
    (operation, formula), own = OPERATIONS[how], ours()[kind]
    for name, other in (ours() | others()).items():
        for (a, a_value), (b, b_value) in [(own, other), (other, own)]:
            expected = formula(a_value, b_value)
            assert_allclose(values(operation(a, b)), expected, 1e-9, 1e-12, err_msg=name)


@pytest.mark.parametrize("kind", ["elements", "ss"])
def test_a_scalar_acts_on_every_signal_and_is_added_to_every_entry(kind):
    sys, value = ours()[kind]
    lag = np.exp(-S) / (2 * S + 1)
    scalars = [(np.float32(2), 2), (np.array([[2.0]]), 2), (ct.tf(1, [1, 1]), 1 / (S + 1))]
    for scalar, own in [*scalars, (LAG, lag), (cr.ss(-0.5, 0.5, 1, 0, 1), lag)]:
        for operation in (operator.mul, operator.add, operator.sub):
            assert_allclose(values(operation(sys, scalar)), operation(value, own), atol=1e-12)
            assert_allclose(values(operation(scalar, sys)), operation(own, value), atol=1e-12)
        assert_allclose(values(cr.feedback(sys, scalar)), closed(value, own * EYE), atol=1e-12)
        assert_allclose(values(sys / (1 + scalar)), value / (1 + own), atol=1e-12)
    assert_allclose(values(LAG * B), lag * B)
    assert_allclose(values(B * LAG), lag * B)


def test_powers_inverses_and_appending():
    sys, value = ours()["elements"]
    inverse, zero = np.linalg.inv(EYE + value), np.zeros((3, 2, 1))
    lag = np.exp(-S) / (2 * S + 1)
    for found, expected in [
        *((sys**2, value @ value), (sys**0, EYE + 0 * S), (-sys, -value), (+sys, value)),
        *(((EYE + sys) ** -1, inverse), (sys / (EYE + sys), value @ inverse)),
        (sys.append(LAG), np.block([[value, zero], [zero.transpose(0, 2, 1), lag]])),
        (ct.append(LAG, LAG), lag * EYE),
    ]:
        assert_allclose(values(found), expected, atol=1e-12)


@pytest.mark.parametrize("kind", ours())
def test_indexing(kind):
    sys, value = ours()[kind]
    sys = cr.matrix(sys, inputs=["f[0]", "f[1]"], outputs=["top", "bottom"])
    for key, rows, columns in [
        *((np.s_[1, 0], [1], [0]), (np.s_["top", -1], [0], [1]), (np.s_[::-1, 1], [1, 0], [1])),
        *((np.s_[["bottom"], "f"], [1], [0, 1]), (np.s_[range(2), [1, 0]], [0, 1], [1, 0])),
    ]:
        part = sys[key]
        assert_allclose(values(part), value[:, rows][:, :, columns], atol=1e-12)
        assert part.output_labels == [sys.output_labels[i] for i in rows]
        assert part.input_labels == [sys.input_labels[j] for j in columns]
        assert isinstance(part, cr.DelaySystem) == part.issiso()


def test_the_parts_keep_their_names():
    lag = cr.fopdt(1, 2, 1, inputs="valve")
    whole = cr.matrix([[lag, 1]], inputs=["a", "b"])
    assert whole[0, 0].input_labels == ["a"] and lag.input_labels == ["valve"]
    assert cr.matrix(whole, inputs=["c", "d"]).input_labels != whole.input_labels


@pytest.mark.parametrize("kind", ours())
def test_copies_and_pickles(kind):
    sys, value = ours()[kind]
    sys.update_names(name="plant", inputs=["a", "b"])
    with pytest.warns(cr.PadeWarning):
        assert sys.A.size and sys.num  # the Padé model is then at hand, and cannot be pickled
    for same in (copy.copy(sys), sys.copy("plant"), pickle.loads(pickle.dumps(sys))):
        assert (same.name, same.input_labels, str(same)) == ("plant", ["a", "b"], str(sys))
        assert_allclose(values(same), value)
    assert_allclose(values(pickle.loads(pickle.dumps(sys[1, 0]))), value[:, 1:, :1])


@pytest.mark.parametrize("kind", ours())
def test_python_control_sees_the_pade_model_under_the_same_names(kind):
    sys, value = ours()[kind]
    sys.update_names(name="plant", inputs=["a", "b"])
    with pytest.warns(cr.PadeWarning):
        models = sys, sys.pade(8), ct.ss(sys), ct.tf(sys)
    for model in models:
        assert_allclose(model(1j * OMEGA[0]), value[0], atol=1e-9)
        assert model.input_labels == ["a", "b"]
    held = sys.sample(0.5, "tustin")
    assert (held.name, held.input_labels) == ("plant$sampled", ["a", "b"])
    with pytest.warns(cr.PadeWarning):
        assert sys.zeros().size


def test_only_a_delay_has_a_pade_order():
    coarse = cr.ss(A, B, C, D, 1, pade_order=2)
    assert (coarse * cr.ss(A, B, C, D)).pade_order == 2 and coarse.nstates == 6
    assert (coarse * column()).pade_order == 5


def test_printing():
    row = cr.matrix([[LAG, 0.5]], inputs=["steam", "feed"], outputs="level")
    assert str(row) == "steam to level: exp(-s) / (2 s + 1)\nfeed to level: 0.5"
    assert str(2 * row) == "u[0] to y[0]: 2 exp(-s) / (2 s + 1)\nu[1] to y[0]: 1"
    assert str(cr.ss(A, B, C, D, 1)).endswith("2×2, 2 state(s), 2 internal delay(s)")
    assert repr(cr.feedback(column())) == "<DelayMatrix 2×2, 4 state(s), 3 internal delay(s)>"
    assert str(cr.feedback(LAG * EYE)[0, 0]) == str(cr.feedback(LAG))


def test_a_cancelled_pole_counts_in_a_matrix_as_it_does_in_a_single_loop():
    plant, controller = cr.tf(1, [1, -1], 0.1), cr.tf([1, -1], [1, 0])
    loop_gain = plant * controller
    for single in (loop_gain * cr.s, cr.feedback(loop_gain), cr.feedback(1, loop_gain)):
        assert cr.is_stable(cr.matrix([[single, 1]])) == cr.is_stable(single)
    assert not cr.is_stable(cr.feedback(cr.matrix([[loop_gain, 0], [0, LAG]])))
    assert cr.is_stable(cr.feedback(cr.matrix([[cr.minreal(loop_gain), 0], [0, LAG]])))


@pytest.mark.parametrize(
    ("use", "error", "words"),
    [
        (lambda g: g * np.ones((3, 3)), ValueError, "check their order and their shapes"),
        (lambda g: g + np.ones((2, 3)), ValueError, "cannot add"),
        (lambda g: g * 1j, TypeError, "real number"),
        (lambda g: g * ct.tf(1, [1, 1], 0.1), ValueError, "discrete"),
        (lambda g: g / 0, ValueError, "divided by zero"),
        (lambda g: g / LAG, ValueError, "not causal"),
        (lambda g: g**-1, ValueError, "decoupler"),
        (lambda g: g[0, :] ** 2, ValueError, "square"),
        (lambda g: cr.feedback(g[0, :]), ValueError, "cannot close the loop"),
        (lambda g: cr.feedback(EYE, EYE, 1), ValueError, "singular algebraic loop"),
        (lambda g: g[0], TypeError, r"G\[0, 1\]"),
        (lambda g: g[2, 0], IndexError, "none at 2"),
        (lambda g: g[[0, 0], 0], IndexError, "none twice"),
        (lambda g: g[[True, False], 0], IndexError, "its number or its name"),
        (lambda g: g["top", 0], ValueError, "unknown output"),
        (lambda g: cr.matrix(g, inputs=["a", "a"]), ValueError, "rename one"),
        (lambda g: cr.matrix([LAG, LAG]), TypeError, "a row for each output"),
        (lambda g: cr.matrix([[LAG, LAG], [LAG]]), ValueError, "with 0 where"),
        (lambda g: cr.matrix([[LAG, "s"]]), TypeError, r"element \[0\]\[1\]"),
        (lambda g: cr.matrix([[g, LAG]]), ValueError, "rectangle"),
        (lambda g: cr.ss(A, B, C, 1), ValueError, "D must have 2 row"),
        (lambda g: cr.ss(A, B, C, D, [1, 2, 3]), ValueError, "one for each of 2 inputs"),
        (lambda g: cr.ss(A, B, C, D, 0, -1), ValueError, "output_delay must be zero or positive"),
        (lambda g: cr.delay_ss([A], [0, 1]), ValueError, "list of 2 matrices"),
    ],
)
def test_bad_input_is_refused_with_its_cause(use, error, words):
    with pytest.raises(error, match=words):
        use(column())
