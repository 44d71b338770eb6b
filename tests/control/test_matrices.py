"""Several inputs and outputs, and state space, in a script."""

import copy
import operator
import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctrlrules as cr
import ctrlrules.control as ct

pytestmark = pytest.mark.filterwarnings("error::ctrlrules.PadeWarning")
# Off the axis, and far up it, where no approximant is near the delay.
POINTS = np.array([0.3j, -0.2 + 2j, 90j])
S, EYE = POINTS[:, None, None], np.eye(2)
GAINS, LAGS = np.array([[1.2, -0.4], [0.6, 0.9]]), np.array([[4.0, 5], [3, 2]])
DELAYS = np.array([[0.5, 1.5], [1.1, 0]])
A, B, C = np.array([[-1, 2], [-0.5, -0.3]]), np.array([[1, 0.5], [0, 2]]), 0.3 * np.tri(2)
ELEMENTS = GAINS * np.exp(-DELAYS * S) / (LAGS * S + 1)
RATIONAL = C @ np.linalg.solve(S * EYE - A, B)
TIMES = np.linspace(0, 4, 9)


def values(sys):
    return sys(POINTS, squeeze=False).transpose(2, 0, 1)


def grid(entry):
    return [[entry(GAINS[i, j], LAGS[i, j], DELAYS[i, j]) for j in (0, 1)] for i in (0, 1)]


def elements(module, order=3):
    return grid(lambda k, lag, late: module.tf(k, [lag, 1]) * module.tf(*module.pade(late, order)))


def coefficients():
    num = grid(lambda k, lag, late: np.convolve([k], ct.pade(late, 1)[0]))
    return num, grid(lambda k, lag, late: np.convolve([lag, 1], ct.pade(late, 1)[1]))


def late_plant(module, order=3):
    delays = [module.tf(*module.pade(late, order)) for late in (0.4, 0.7)]
    return module.ss(A, B, C, 0) * module.append(*delays)


ROUTES = {
    "combine_tf": lambda: ct.combine_tf(elements(ct)),
    "systems": lambda: ct.tf(elements(ct)),
    "coefficients": lambda: ct.tf(*coefficients()),
    "class": lambda: ct.TransferFunction(*coefficients()),
    "tf2ss": lambda: ct.tf2ss(*coefficients()),
    "ss": lambda: ct.ss(ct.combine_tf(elements(ct))),
    "split": lambda: ct.combine_tf(ct.split_tf(ct.combine_tf(elements(ct)))),
    "blocks": lambda: ct.combine_tf([[ct.combine_tf([row])] for row in elements(ct)]),
    "append": lambda: (
        np.kron(EYE, [1, 1]) * ct.append(*sum(elements(ct), [])) * np.vstack([EYE, EYE])  # noqa: RUF017
    ),
    "minreal": lambda: ct.minreal(ct.ss(ct.combine_tf(elements(ct))), verbose=False),
    "ctrlrules": lambda: ct.ss(cr.matrix(grid(cr.fopdt))),
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_matrix_is_exact_by_every_route(route):
    sys = ROUTES[route]()
    assert_allclose(values(sys), ELEMENTS, rtol=1e-9)
    assert_allclose(ct.dcgain(sys), GAINS)
    assert_allclose(np.sort(ct.poles(sys)), np.sort(-1 / LAGS.ravel()))
    assert str(sys[1, 0]) == "0.6 exp(-1.1 s) / (3 s + 1)"
    assert "u[1] to y[0]: -0.4 exp(-1.5 s) / (5 s + 1)" in str(sys)


def closed(forward, backward):
    return forward @ np.linalg.inv(EYE + backward @ forward)


COMBINATIONS = {
    "+": (operator.add, operator.add),
    "-": (operator.sub, operator.sub),
    "*": (operator.mul, operator.matmul),
    "series": (ct.series, lambda a, b: b @ a),
    "parallel": (ct.parallel, operator.add),
    "feedback": (ct.feedback, closed),
    "append": (ct.append, lambda a, b: np.block([[a, 0 * a], [0 * b, b]])),
}


@pytest.mark.parametrize("how", COMBINATIONS)
@pytest.mark.parametrize("form", ["tf", "ss"])
def test_each_combination_is_exact_with_each_operand_on_either_side(how, form):
    (combine, formula), plain = COMBINATIONS[how], ct.ss(A, B, C, 0)
    operands = {
        "tf": (ct.combine_tf(elements(ct, 1)), ELEMENTS),
        "ss": (late_plant(ct, 1), RATIONAL * np.exp(-S * [0.4, 0.7])),
        "plain ss": (plain, RATIONAL),
        "plain tf": (ct.tf(plain), RATIONAL),
        "ours": (cr.ss(A, B, C, 0, 0.2, pade_order=1), RATIONAL * np.exp(-0.2 * S)),
        "array": (B, B + 0 * S),
    }
    for name, other in operands.items():
        for (a, a_value), (b, b_value) in [(operands[form], other), (other, operands[form])]:
            if (how, name) != ("append", "array"):  # which python-control refuses
                expected = formula(a_value, b_value)
                assert_allclose(values(combine(a, b)), expected, 1e-8, 1e-12, err_msg=name)


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_one_delay_acts_on_every_signal(form):
    delay, plain, late = form(ct.tf(*ct.pade(0.8, 2))), form(ct.ss(A, B, C, 0)), np.exp(-0.8 * S)
    for found, expected in [
        *((plain * delay, RATIONAL * late), (delay * plain, RATIONAL * late)),
        *((delay * EYE, late * EYE), (B * delay, late * B), (plain + delay, RATIONAL + late)),
        *((ct.negate(2 * (delay * B)), -2 * late * B), ((delay * B) ** 2, late**2 * (B @ B))),
        (plain * cr.delay(0.8) if form is ct.tf else cr.delay(0.8) * plain, RATIONAL * late),
    ]:
        assert_allclose(values(ct.ss(found)), expected, 1e-9, 1e-12)


def test_names_classes_copies_and_pickles():
    names = {"name": "column", "inputs": ["reflux", "steam"], "outputs": ["top", "bottom"]}
    sys = ct.combine_tf(elements(ct), **names)
    assert isinstance(sys, ct.TransferFunction) and not isinstance(sys, ct.StateSpace)
    assert isinstance(ct.ss(sys), ct.StateSpace)
    for same in (copy.deepcopy(sys), pickle.loads(pickle.dumps(sys)), sys.copy("column")):
        assert (same.name, same.input_labels, str(same)) == ("column", names["inputs"], str(sys))
        assert_allclose(values(same), ELEMENTS)
    part = ct.ss(sys)[["bottom"], ::-1]
    assert (part.output_labels, part.input_labels) == (["bottom"], ["steam", "reflux"])
    assert_allclose(values(part), ELEMENTS[:, 1:, ::-1])
    held = ct.c2d(sys, 0.4)
    assert (held.name, held.input_labels) == ("column$sampled", names["inputs"])


def test_ctrlrules_takes_a_scripts_matrix():
    plant, pids = ct.combine_tf(elements(ct)), [cr.PID(1, 4), cr.PID(1, 2)]
    found, expected = (
        cr.loop_margins(cr.pid_loop(each, pids)) for each in (plant, cr.matrix(grid(cr.fopdt)))
    )
    assert found.stable and found.ms == pytest.approx(expected.ms)
    assert_allclose(
        cr.frequency_response(late_plant(ct), [90]).frdata.T,
        values(late_plant(ct))[2:].transpose(0, 2, 1),
    )
    assert cr.is_stable(ct.feedback(plant, EYE)) and not cr.is_stable(ct.feedback(plant, 20 * EYE))


def test_interconnect_takes_an_unstable_block_with_several_inputs_and_outputs():
    a, gain = A + EYE, np.array([[3.0, 1], [0, 4]])
    plant = ct.ss(a, B, EYE, 0, inputs=["v[0]", "v[1]"], outputs=["y[0]", "y[1]"])
    late = ct.tf(ct.tf(*ct.pade(0.05, 1)) * gain, inputs=["e[0]", "e[1]"], outputs=["v[0]", "v[1]"])
    blocks = [plant, late, ct.summing_junction(["r", "-y"], "e", dimension=2)]
    loop = ct.interconnect(blocks, inputs="r", outputs="y")
    loop_gain = np.linalg.solve(S * EYE - a, B) @ gain * np.exp(-0.05 * S)
    assert_allclose(values(loop), closed(loop_gain, EYE))
    assert cr.is_stable(loop)
    assert ct.step_info(loop)[1][1]["SteadyStateValue"] == pytest.approx(ct.dcgain(loop)[1, 1])


@pytest.mark.filterwarnings("error")
def test_a_channel_has_only_the_modes_on_its_paths():
    integrators = ct.ss(0 * EYE, EYE, 0.2 * EYE, 0)
    loop_gain = ct.ss(ct.combine_tf(elements(ct))) * integrators
    assert ct.margin(loop_gain[0, 0]) == pytest.approx(ct.margin(cr.ifopdt(0.24, 4, 0.5)))


def test_minreal_removes_an_unstable_mode_that_cancels():
    plant = ct.ss([[1, 0], [0, -1]], EYE, [[0, 1], [0, 2]], 0) * ct.tf(*ct.pade(0.3, 2))
    smaller = ct.minreal(plant, verbose=False)
    assert not cr.is_stable(plant) and cr.is_stable(smaller)
    assert_allclose(values(smaller), values(plant))


def test_norms_disk_margins_and_figures_agree_with_a_high_order():
    loop_gain, model = (late_plant(*each) * (0.8 * EYE) for each in [(ct, 1), (control, 9)])
    omega = np.geomspace(0.1, 3, 15)
    for asked in [(omega, 0, True), (omega, 0.5), (omega, -0.5)]:
        found = ct.disk_margins(loop_gain, *asked)
        assert_allclose(found, control.disk_margins(model, *asked), rtol=1e-7)
    expected = control.linfnorm(control.feedback(model, EYE))
    assert_allclose(ct.linfnorm(ct.feedback(loop_gain, EYE)), expected, rtol=1e-5)
    assert ct.norm(ct.feedback(loop_gain, EYE), "inf") == pytest.approx(expected[0], rel=1e-8)
    used, sigma = ct.singular_values_plot(loop_gain, dB=False).lines[0][0].get_data()
    assert_allclose(sigma, np.linalg.norm(loop_gain(1j * used), 2, axis=(0, 1)))
    used, phase = ct.bode_plot(loop_gain, [0.01, 1, 100]).lines[1, 1][0].get_data()
    rational = np.unwrap(np.angle(control.ss(A, B, C, 0)[0, 1](1j * used)))
    assert_allclose(phase, np.degrees(rational - 0.7 * used))


def _by_feedback(module, order):
    return module.feedback(late_plant(module, order), module.ss(-2, [[1, 1]], [[1], [0.5]], 0))


def _by_interconnect(module, order):
    plant = module.ss(A, B, C, 0, inputs=["v", "w"], outputs=["y", "z"], name="plant")
    delay = module.tf(module.tf(*module.pade(0.4, order)), inputs="e", outputs="v")
    blocks = [delay, module.summing_junction(["r", "-y"], "e"), plant]
    return module.interconnect(blocks, inputs=["r", "w"], outputs=["y", "z"])


def _single(module, order):
    return module.feedback(2 * (module.ss(A, B, C, 0)[0, 0] * module.tf(*module.pade(0.4, order))))


# Each builds a system, and gives the places of its true states for an order of the approximants.
WITH_STATES = {
    "feedback": (_by_feedback, lambda n: [2 * n, 2 * n + 1, 2 * n + 2]),
    "interconnect": (_by_interconnect, lambda n: [n, n + 1]),
    "single": (_single, lambda n: [n, n + 1]),
    "indexed": (lambda m, n: -_by_feedback(m, n)[1, :], lambda n: [2 * n, 2 * n + 1, 2 * n + 2]),
}


def responses(module, kind, order, times, **form):
    build, places = WITH_STATES[kind]
    sys = build(module, order)
    start = np.zeros(sys.nstates)
    start[places(order)] = [1, -0.5, 0.3][: len(places(order))]
    inputs = np.outer(np.arange(1, sys.ninputs + 1), times)
    return [
        module.initial_response(sys, times, start, **form),
        module.initial_response(sys, times + 2, X0=start, output=0, **form),
        module.step_response(sys, times, start, **form),
        module.step_response([sys], times, X0=start, input=0, output=0, **form)[0],
        module.forced_response(
            sys, times, inputs.T if "transpose" in form else inputs, start, **form
        ),
        module.impulse_response(sys, times, input=0, **form),
    ]


@pytest.mark.parametrize("kind", WITH_STATES)
def test_an_initial_state_and_the_true_states_agree_with_a_high_order(kind):
    times, places = np.linspace(0, 6, 7), WITH_STATES[kind][1]
    pairs = zip(responses(ct, kind, 1, times), responses(control, kind, 9, times), strict=True)
    for found, expected in pairs:
        # An approximant is slow to converge while the response has kinks.
        assert_allclose(found.y[..., 3:], expected.y[..., 3:], atol=2e-6)
        with pytest.warns(cr.PadeWarning, match=r"so are the states \[") as caught:
            states = np.asarray(found.x)[places(1)]
        assert len(caught) == 1
        assert_allclose(states[..., 3:], expected.x[places(9), ..., 3:], atol=2e-6)


@pytest.mark.parametrize("kind", ["feedback", "single"])
@pytest.mark.parametrize("form", [{"return_x": True}, {"squeeze": False}, {"transpose": True}])
def test_time_responses_have_python_controls_shapes_and_labels(kind, form):
    pairs = zip(
        *(responses(module, kind, 2, TIMES, **form) for module in (ct, control)), strict=True
    )
    for found, expected in pairs:
        for name in ("time", "inputs", "input_labels", "output_labels", "state_labels", "issiso"):
            assert_array_equal(getattr(found, name), getattr(expected, name), name)
        with pytest.warns(cr.PadeWarning, match="the record of the states"):
            assert found.states.shape == expected.states.shape
        assert [np.shape(each) for each in found] == [np.shape(each) for each in expected]


def test_a_short_initial_state_is_padded_where_python_control_pads_it():
    sys = ct.tf2ss(*ct.pade(0.5, 2)) * ct.ss(-1, 1, 1, 0)
    found = ct.input_output_response(sys, TIMES, 0, [2, 0]).outputs
    assert_allclose(found, 2 * np.exp(0.5 - TIMES) * (TIMES >= 0.5), atol=1e-8)
    with pytest.raises(ValueError, match="shape"):
        ct.forced_response(sys, TIMES, 0, [2, 0])


def test_a_later_change_to_a_plant_leaves_the_systems_that_were_made_from_it():
    plant = ct.ss(-1, 1, 1, 0)
    sys = plant * ct.tf(*ct.pade(0.5, 1))
    plant.A[0, 0] = -3
    assert_allclose(ct.initial_response(sys, TIMES, [0, 1]).outputs, np.exp(-TIMES), atol=1e-8)


def test_a_state_space_of_ctrlrules_starts_from_its_own_states():
    sys = cr.ss(-1, 1, 1, 0, output_delay=0.5, pade_order=2)
    found = ct.initial_response(sys, TIMES, [2, 0, 0]).outputs
    assert_allclose(found, 2 * np.exp(0.5 - TIMES) * (TIMES >= 0.5), atol=1e-8)


@pytest.mark.parametrize(
    ("build", "start"),
    [
        (lambda m: late_plant(m, 1), [1, 0, 1, 0]),
        (lambda m: late_plant(m, 1), 1),
        (lambda m: m.ss(m.tf(late_plant(m, 1))), [0, 0, 1, 0]),
        (lambda m: (1 + m.ss(-1, 1, 1, 0) * m.tf(*m.pade(1, 1))) ** -1, [0, 1]),
    ],
)
def test_a_start_that_has_no_exact_meaning_is_the_pade_models(build, start):
    with pytest.warns(cr.PadeWarning, match="can start away from zero"):
        found = ct.initial_response(build(ct), TIMES, start)
    assert_allclose(found.outputs, control.initial_response(build(control), TIMES, start).outputs)
