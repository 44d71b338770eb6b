"""One changed import leaves a script with its meaning, whatever ran before it."""

import importlib
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import ctrlrules as cr
import ctrlrules.control as ct

pytestmark = pytest.mark.filterwarnings("error::ctrlrules.PadeWarning")
S = 1j * np.array([0.3, 7, 900])
# Each has the numbers of one of these approximants of a delay of 1.
ORDERS = [(1, 0), (1, 1), (2, 0), (2, 2)]
REAL_PLANTS = [
    lambda ct: ct.tf([1.0], [1.0, 2.0, 1.0]),
    lambda ct: ct.ss(-1, 1, 1, 0),
    lambda ct: ct.ss(np.array([[-1.0]]), np.ones((1, 1)), np.ones((1, 1)), 0),
    lambda ct: ct.tf([-1.0, 2.0], [1.0, 3.0, 2.0]),
    lambda ct: ct.tf(np.array([-1.0, 2.0]), np.convolve([1.0, 2.0], [5.0, 1.0])),
    lambda ct: ct.zpk([2.0], [-2.0, -3.0], -1.0),
    lambda ct: ct.tf(np.array([2.0]), np.array([1.0, 2.0, 2.0])),
    lambda ct: ct.tf([1.0, -6.0, 12.0], [1.0, 6.0, 12.0]),
    lambda ct: ct.tf([[[1.0], [-1.0, 2.0]]], [[[1.0, 1.0], [1.0, 2.0]]]),
]


@pytest.mark.parametrize("orders", ORDERS)
@pytest.mark.parametrize("sides", [slice(1, 2), slice(2)])
def test_a_real_plant_is_the_same_after_pade(orders, sides):
    for side in ct.pade(1, *orders)[sides]:
        np.roots(side)
    with warnings.catch_warnings():
        # Only a script that took both sides out could have rebuilt the approximant.
        warnings.simplefilter("error" if sides.start else "ignore", cr.PadeWarning)
        for build in REAL_PLANTS:
            found, expected = build(ct), build(control)
            assert type(found) is type(expected)
            assert_allclose(found(S), expected(S))


@pytest.mark.parametrize("orders", ORDERS[:3])
@pytest.mark.parametrize(
    "build",
    [
        lambda n, d: ct.tf(np.array(n), np.array(d)),
        lambda n, d: ct.ss(*signal.tf2ss(n, d)),
        lambda n, d: ct.zpk(np.roots(n), np.roots(d), n[0]),
    ],
)
def test_numbers_that_could_be_a_real_plant_stay_as_they_are_and_warn(orders, build):
    with pytest.warns(cr.PadeWarning, match="cannot tell it from a real plant"):
        found = build(*ct.pade(1, *orders))
    assert_allclose(found(S), control.tf(*control.pade(1, *orders))(S))


@pytest.mark.parametrize("orders", ORDERS)
def test_an_approximant_beside_an_equal_plant_is_taken_once(orders):
    num, den = ct.pade(1, *orders)
    above, below = control.pade(1, *orders)
    found = ct.tf([float(c) for c in np.convolve(above, above)], np.convolve(den, below))
    assert_allclose(found(S), np.exp(-S) * np.polyval(above, S) / np.polyval(below, S))
    assert ct.tf([2 * c for c in num], [*den, 0.0]).dead_time == 1


def test_a_second_delay_whose_numbers_were_copied_is_exact_too():
    (n1, d1), (n2, d2) = ct.pade(1, 1), map(np.array, ct.pade(0.5, 3))
    assert ct.tf(np.convolve(n1, n2), np.convolve(d1, d2)).dead_time == 1.5


def test_another_thread_knows_nothing_of_this_script():
    def build():
        ct.pade(1, 5)
        return ct.tf(*map(np.array, control.pade(1, 2)))

    ct.tf(*map(np.array, ct.pade(1, 2)))
    with ThreadPoolExecutor(1) as pool:
        assert type(pool.submit(build).result()) is control.TransferFunction


def test_one_delay_at_several_orders_warns_once():
    def model(order):
        return ct.tf(*ct.pade(2, order))

    ct.pade(3, 1), ct.pade(3, 1), ct.pade(4, 2)
    with pytest.warns(cr.PadeWarning, match="pade_approximant") as caught:
        for order in range(1, 6):
            model(order)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("copied", [list, np.array])
def test_approximants_can_be_compared_with_each_other_and_with_the_delay(copied):
    exact = ct.tf(0.5, [1, 0]) * ct.tf(*ct.pade(1, 2))
    models = [ct.tf(*map(copied, ct.pade_approximant(1, n))) * ct.tf(0.5, [1, 0]) for n in (1, 2)]
    margins = [ct.margin(each)[0] for each in (*models, exact)]
    assert_allclose(margins, [4, 2 * (21**0.5 - 3), np.pi])


SUBMODULES = ["optimal", "flatsys", "flatsys.basis", "delay", "xferfcn", "config", "statesp"]


@pytest.mark.parametrize("name", [*SUBMODULES, "matlab.wrappers", "pzmap", "phaseplot"])
def test_each_submodule_can_be_imported_with_all_its_names(name):
    starred, expected = {}, {}
    exec(f"from ctrlrules.control.{name} import *", starred)
    exec(f"from control.{name} import *", expected)
    assert starred.keys() == expected.keys()


def test_the_functions_of_a_submodule_are_ours():
    from ctrlrules.control.delay import pade
    from ctrlrules.control.margins import margin
    from ctrlrules.control.xferfcn import TransferFunction

    assert margin(TransferFunction(*pade(1, 1)) * ct.xferfcn.tf(1, [1, 0]))[0] == pytest.approx(
        np.pi / 2
    )
    assert ct.delay.pade is ct.pade and ct.config.defaults is control.config.defaults
    assert callable(ct.pzmap) and ct.flatsys is importlib.import_module("ctrlrules.control.flatsys")
    assert pickle.loads(pickle.dumps(ct.optimal.quadratic_cost)) is ct.optimal.quadratic_cost
    with pytest.warns(cr.PadeWarning):
        ct.optimal.quadratic_cost(ct.ss(ct.delay(1)), np.eye(5), np.eye(1))


@pytest.mark.slow
def test_a_submodule_can_be_the_first_import_and_loads_no_other():
    program = """
import sys
import ctrlrules.control.optimal as optimal
import ctrlrules.control.flatsys.basis
assert optimal.solve_optimal_trajectory and "control.matlab" not in sys.modules
import ctrlrules.control.matlab.wrappers
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("build", [ct.tf, ct.tf2ss])
def test_one_denominator_serves_a_whole_matrix(build):
    num, den = ct.pade(1, 2)
    if build is ct.tf:
        assert_allclose(build([[[1], [2]]], [[[1, 3]]])(1j), [[1 / (3 + 1j), 2 / (3 + 1j)]])
        assert_allclose(build([[num, np.multiply(2, num)]], [[den]])(S)[0, 1], 2 * np.exp(-S))
    assert_allclose(build([[num, den]], [[den, den]])(S)[0], [np.exp(-S), [1, 1, 1]])


def test_assigning_a_matrix_keeps_the_scripts_own_attributes():
    plant = ct.ss(ct.tf(1, [1, 1], InputDelay=1), name="tank")
    plant.units, plant._note = "m", "measured"
    with pytest.warns(cr.PadeWarning):
        plant.C = 2 * plant.C
    assert (plant.units, plant._note, plant.name) == ("m", "measured", "tank")
    assert vars(plant).keys() - vars(ct.ss(-1, 1, 1, 0)).keys() == {"units", "_note"}


def test_positive_feedback_around_data():
    omega = S.imag
    found = ct.feedback(ct.delay(1), ct.frd(ct.tf(1, [1, 2]), omega), 1).frdata[0, 0]
    assert_allclose(found, np.exp(-S) / (1 - np.exp(-S) / (S + 2)))


LAG = 2 * np.exp(-1.5 * S) / (5 * S + 1)
WAYS = {
    "exp": lambda: 2 * ct.exp(-1.5 * ct.tf("s")) / (5 * ct.tf("s") + 1),
    "delay": lambda: ct.tf(2, [5, 1]) * ct.delay(1.5),
    "matlab": lambda: ct.matlab.tf(2, [5, 1]) * ct.matlab.delay(1) * ct.matlab.exp(-ct.tf("s") / 2),
    "keyword": lambda: ct.tf(2, [5, 1], InputDelay=1.5),
    "pairs": lambda: ct.tf(2, [5, 1], "InputDelay", 1, "ioDelay", 0.5),
    "class": lambda: ct.TransferFunction(2, [5, 1], OutputDelay=1.5),
    "zpk": lambda: ct.zpk([], [-0.2], 0.4, InputDelay=1.5),
    "ss": lambda: ct.ss(-0.2, 1, 0.4, 0, InputDelay=1, OutputDelay=0.5),
    "converted": lambda: ct.ss(ct.tf(2, [5, 1], InputDelay=1), InputDelay=0.5),
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_to_write_a_delay(way):
    plant = WAYS[way]()
    assert_allclose(plant(S), LAG)
    assert isinstance(plant, ct.StateSpace) == (way in ("ss", "converted"))
    assert_allclose((ct.ss(-1, 1, 1, 0) * plant)(S), LAG / (S + 1))


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_a_delay_for_each_input_and_output_keeps_the_names(form):
    plain = ct.ss(-1, [[1, 2]], [[1], [3]], 0, name="p", inputs=["a", "b"], outputs=["c", "d"])
    found = form(plain, InputDelay=[0, 2], OutputDelay=[0.5, 0])
    assert_allclose(found(S), plain(S) * np.exp(-np.multiply.outer([[0.5, 2.5], [0, 2]], S)))
    assert (found.input_labels, found.output_labels) == (["a", "b"], ["c", "d"])


def test_the_states_of_a_delayed_state_space_can_start_away_from_zero():
    plant = ct.ss(-1, 1, 1, 0, InputDelay=1)
    start = [0] * 5 + [1]
    assert_allclose(ct.initial_response(plant, [0, 1], start).outputs, np.exp([0, -1]))


def test_a_discrete_delay_counts_samples_and_no_delay_is_none():
    z = np.exp(0.1 * S[:2])
    for plant in (ct.tf(1, [1, -0.5], 0.1, InputDelay=3), ct.ss(0.5, 1, 1, 0, 0.1, InputDelay=3)):
        assert plant.dt == 0.1 and np.allclose(plant(z), z**-3 / (z - 0.5))
    assert type(ct.tf(1, [1, 1], InputDelay=0)) is type(ct.delay(0)) is control.TransferFunction


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: ct.tf(1, [1, 1], InputDelay=-1), "InputDelay"),
        (lambda: ct.tf(1, [1, 1], InputDelay=[1, 2]), "one delay or 1"),
        (lambda: ct.tf(1, [1, 1], 0.1, InputDelay=0.25), "counts samples"),
        (lambda: ct.ss(-1, 1, 1, 0, IODelay=1), "no IODelay"),
        (lambda: ct.exp(ct.tf(1, [1, 1])), "a number times s"),
    ],
)
def test_a_delay_that_means_nothing_is_refused(build, words):
    with pytest.raises(ValueError, match=words):
        build()


def test_exp_of_anything_else_is_the_usual_one():
    assert_allclose([ct.exp(1), ct.exp(np.ones(1))[0], ct.exp([1.0])[0]], np.e)


def test_a_characteristic_polynomial_on_its_own_warns():
    num, den = ct.pade(1, 1)
    characteristic = np.polyadd(np.polymul(den, [1, 0]), np.polymul([1.8], num))
    with pytest.warns(cr.PadeWarning):
        ct.tf(1, characteristic)
