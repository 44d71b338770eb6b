"""`c2d` of matrices and state space, against the continuous response at the samples."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctrlrules as cr
from tests.control.reference import delayed_response

# python-control itself uses what the newest NumPy deprecates.
pytestmark = pytest.mark.filterwarnings("error", "ignore::DeprecationWarning:control.statesp")
METHODS = [("tustin",), ("euler",), ("backward_diff",), ("gbt", 0.3), ("bilinear", None, 2.0)]
STEP, Z = 0.4, np.exp(0.3j)
TIMES = STEP * np.arange(14)


def matrices(rng, order=3, inputs=2, outputs=2):
    shapes = (order, order), (order, inputs), (outputs, order), (outputs, inputs)
    return [0.6 * rng.normal(size=shape) for shape in shapes]


def some_delays(rng, count):
    """None, whole samples, parts that add up to a sample, and any."""
    return rng.choice([0, STEP, 3 * STEP, 0.1, 0.3, *rng.uniform(0, 1.5, 4)], count)


def assert_steps(model, paths):
    """`paths(i, j)` lists the rational systems, each with its delay, from input j to output i."""
    found = ct.step_response(model, TIMES, squeeze=False).outputs
    for i, j in np.ndindex(model.shape):
        expected = sum(delayed_response(sys, late, TIMES + 1e-13) for sys, late in paths(i, j))
        assert_allclose(found[i, j], expected, atol=1e-10 * max(np.abs(expected).max(), 1))


@pytest.mark.parametrize("seed", range(10))
def test_delayed_inputs_and_outputs_are_exact_and_add_only_memory(seed):
    rng = np.random.default_rng(seed)
    size = 1 + seed % 3
    parts, before, after = matrices(rng, 3, size, 2), some_delays(rng, size), some_delays(rng, 2)
    model, plain = cr.c2d(cr.ss(*parts, before, after), STEP), ct.ss(*parts)
    assert_steps(model, lambda i, j: [(plain[i, j], after[i] + before[j])])
    states = ct.step_response(model, TIMES, squeeze=False).states[:3]
    for k, j in np.ndindex(3, size):
        own = ct.ss(parts[0], parts[1][:, [j]], np.eye(3)[[k]], 0)
        assert_allclose(states[k, j], delayed_response(own, before[j], TIMES), atol=1e-10)
    for power in (1, 2, 3):  # the same sums of powers of the poles, so the others are all zero
        sums = [np.trace(np.linalg.matrix_power(m.A, power)) for m in (model, plain.sample(STEP))]
        assert sums[0] == pytest.approx(sums[1])


@pytest.mark.parametrize("seed", range(6))
def test_delays_between_blocks_in_series_are_exact(seed):
    rng = np.random.default_rng(seed)
    parts, delays = [matrices(rng, 2) for _ in range(3)], [some_delays(rng, 2) for _ in range(3)]
    a, b, c = (cr.ss(*each, late) for each, late in zip(parts, delays, strict=True))
    last, middle, first = (ct.ss(*each) for each in parts)

    def paths(i, j):
        for k, m in np.ndindex(2, 2):
            yield (
                last[i, k] * middle[k, m] * first[m, j],
                delays[0][k] + delays[1][m] + delays[2][j],
            )

    assert_steps(cr.c2d(a * b * c, STEP), paths)


@pytest.mark.parametrize("seed", range(6))
def test_each_element_has_its_own_delay(seed):
    rng = np.random.default_rng(seed)
    kinds = [ct.tf(2, [3, 1]), ct.tf([1, 2], [2, 1, 1]), ct.tf([1, 3], [1, 1]), ct.tf(0.5, 1)]
    grid = [[kinds[k] for k in row] for row in rng.integers(4, size=(2, 3))]
    for i, j in [(0, 0), (0, 1) if seed % 2 else (1, 0)]:  # one tank, in a row or in a column
        grid[i][j] = grid[i][j] * ct.tf(1, [1, 0])
    delays = some_delays(rng, (2, 3))
    plant = cr.matrix(
        [[grid[i][j] * cr.delay(delays[i, j]) for j in range(3)] for i in range(2)],
        inputs=["a", "b", "c"],
        outputs=["top", "level"],
    )
    model = cr.c2d(plant, STEP, name="held")
    assert_steps(model, lambda i, j: [(grid[i][j], delays[i, j])])
    assert np.isclose(model.poles(), 1).sum() == 1
    assert (model.name, model.dt) == ("held", STEP)
    assert (model.input_labels, model.output_labels) == (["a", "b", "c"], ["top", "level"])


def test_a_delayed_state_that_is_in_no_loop_is_exact():
    sys = cr.delay_ss([[[-1, 0], [1, -2]], [[0, 0], [3, 0]]], [0, 0.5], [[1], [0]], [[0, 1]])
    lags = ct.tf(1, [1, 3, 2])
    assert_steps(cr.c2d(sys, STEP), lambda i, j: [(lags, 0), (3 * lags, 0.5)])


def test_pure_delays_and_zeros():
    model = cr.c2d(cr.matrix([[cr.delay(0.5), 0], [0, 0], [2, cr.delay(0.8)]]), STEP)
    assert_allclose(model(2), [[1 / 4, 0], [0, 0], [2, 1 / 4]])
    for method in ("zoh", "tustin"):
        assert_allclose(cr.c2d(cr.matrix([[1, 2]]), STEP, method)(2), [[1, 2]])


@pytest.mark.parametrize("method", [("zoh",), *METHODS])
@pytest.mark.parametrize("size", [1, 2])
def test_with_no_delay_the_matrices_are_python_controls(method, size):
    parts = matrices(np.random.default_rng(0), 4, size, size)
    found, expected = cr.c2d(cr.ss(*parts), STEP, *method), ct.c2d(ct.ss(*parts), STEP, *method)
    assert type(found) is ct.StateSpace and found.dt == STEP
    for name in "ABCD":
        assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("method", METHODS)
def test_the_other_methods_treat_each_element_as_a_single_loop(method):
    grid = [[cr.fopdt(2, 3, 1.3), cr.ipdt(1, 0.8)], [cr.delay(0.1), cr.sopdt(1, 2, 1, 0)]]
    plant, gain = cr.matrix(grid), np.array([[0.2, 0.1], [0, 0.3]])
    expected = np.array([[cr.c2d(each, STEP, *method)(Z) for each in row] for row in grid])
    assert_allclose(cr.c2d(plant, STEP, *method)(Z), expected, rtol=1e-10)
    closed = expected @ np.linalg.inv(np.eye(2) + gain @ expected)
    assert_allclose(cr.c2d(cr.feedback(plant, gain), STEP, *method)(Z), closed, rtol=1e-10)


def test_an_ideal_derivative():
    pid, plant = cr.PID(2, 4, 0.5, filter_time=0), cr.sopdt(1, 2, 1, 0.5)
    both = cr.matrix([[pid, 0], [0, 1]])
    for method in ("tustin", "backward_diff"):
        expected = np.diag([cr.c2d(pid, STEP, method)(Z), 1])
        assert_allclose(cr.c2d(both, STEP, method)(Z), expected, atol=1e-10)
    for loop_gain in (plant * both, both * plant):
        assert cr.c2d(loop_gain, STEP)(Z)[0, 0] == pytest.approx(cr.c2d(pid * plant, STEP)(Z))
    for method in ("zoh", "euler"):
        with pytest.raises(ValueError, match="derivative filter"):
            cr.c2d(both, STEP, method)


@pytest.mark.parametrize(
    ("sys", "method", "words"),
    [
        (cr.feedback(cr.ipdt(1, 1) * np.eye(2)), "zoh", "close the loop on those"),
        (cr.delay_ss([[[0]], [[-1]]], [0, 1], [[1]]), "zoh", "delayed state"),
        (cr.delay(1e6) * np.eye(2), "zoh", "sample more slowly"),
        (cr.delay(1e6) * np.eye(2), "tustin", "sample more slowly"),
        (ct.ss(0.5, [[1, 1]], 1, 0, 0.1), "zoh", "discrete"),
    ],
)
def test_what_cannot_be_discretised_is_refused(sys, method, words):
    with pytest.raises(ValueError, match=words):
        cr.c2d(sys, STEP, method)


def test_a_second_copy_of_an_integrator_is_pointed_out():
    with pytest.warns(UserWarning, match="minreal"):
        cr.c2d(cr.matrix([[cr.ipdt(1, 1), cr.ipdt(2, 1)], [cr.ipdt(2, 2), cr.ipdt(4, 2)]]), STEP)
