import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrlrules as cr
from tests.support import response


@pytest.mark.parametrize("seed", range(15))
def test_random_diagrams_match_a_linear_solve(seed):
    rng, names = np.random.default_rng(seed), ["a", "b", "c", "f"]
    blocks, matrix = {name: [(1, "r")] for name in names}, np.zeros((4, 4, 4), dtype=complex)
    for row, column in np.argwhere(rng.random((4, 4)) < 0.45):
        system = cr.fopdt(*rng.uniform([-1, 0.5, 0], [1, 3, 2]))
        blocks[names[row]].append((system, f"0.5*{names[column]}"))
        matrix[:, row, column] = 0.5 * response(system)
    loop, inverse = cr.interconnect(blocks, "r", names), np.linalg.inv(np.eye(4) - matrix)
    for index, name in enumerate(names):
        assert_allclose(response(loop[name, "r"]), inverse[:, index].sum(axis=1), rtol=1e-9)
        assert_allclose(1 / (1 + response(loop.break_at(name))), inverse[:, index, index])


def test_a_cancelled_unstable_pole_is_internally_unstable():
    loop = cr.pid_loop(cr.tf([1], [1, -1], 0.1), cr.tf([1, -1], [1, 0]))
    assert not cr.is_stable(loop)
    assert not cr.margins(loop).stable
    assert cr.poles(loop, 1)[0] == pytest.approx(1)


def test_to_control_keeps_the_names():
    loop = cr.pid_loop(cr.fopdt(1, 2, 1), cr.PID(1, 2))
    model = loop.to_control(pade_order=3)
    assert (model.input_labels, model.output_labels) == (["r", "d", "n"], ["y", "u", "e"])
    assert model["u", "d"](0.2j) == pytest.approx(response(loop["u", "d"], [0.2])[0])


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"y": (1, "r - yy")}, "did you mean 'y'"),
        ({"y": (1, "r + y")}, "singular algebraic loop"),
        ({"y": (1, "r + z"), "z": (1, "y")}, "singular algebraic loop"),
        ({"y": (1, "r y")}, "column 3"),
        ({"y": (1, "r"), "r": (1, "y")}, "both an input"),
        ({"y": (1 / cr.delay(1), "r")}, "not causal"),
    ],
)
def test_errors(blocks, message):
    with pytest.raises(ValueError, match=message):
        cr.interconnect(blocks, "r", "y")


def test_an_unknown_channel_lists_the_signals():
    with pytest.raises(ValueError, match="r, d, n"):
        cr.pid_loop(cr.ipdt(1, 1), cr.PID(0.5))["y", "w"]
