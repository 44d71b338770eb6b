import json
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import ctrlrules as cr
from tests.support import gains, shared

LAG = cr.fopdt(1, 8, 1)


@cache
def optimum(controller):
    return cr.optimize(LAG, controller)


@pytest.mark.parametrize("index", range(8))
def test_reference_optima(index):
    case = json.loads(shared("reference/optima.json").read_text())[index]
    design = cr.optimize(cr.tf(case["num"], case["den"], case["delay"]), case["controller"])
    assert design.margins.ms <= 1.6
    assert design.load_iae <= 1.005 * case["iae"]


@pytest.mark.parametrize(
    ("delay", "objective", "cost"),
    [
        (0.1, "iste", 0.020365),
        (0.1, "ist2e", 0.0043191),
        (1, "iste", 10.222),
        (1, "ist2e", 116.87),
        (3, "iste", 159.05),
        (3, "ist2e", 10222),
        (5, "iste", 594.30),
        (5, "ist2e", 89308),
    ],
)
def test_kaya_optima(delay, objective, cost):
    plant = cr.ifopdt(1, 1, delay)
    design = cr.optimize(plant, "ipd", objective, "setpoint", ms=None, filter_ratio=0)
    assert cr.indices(design.loop["e", "r"])[objective] == pytest.approx(cost, rel=0.005)


@pytest.mark.parametrize(
    ("name", "limit"),
    [("mt", 1.1), ("gain_margin", 4), ("phase_margin", 60), ("delay_margin", 2.5)],
)
def test_each_margin_limit_binds(name, limit):
    design = cr.optimize(LAG, "pi", ms=None, **{name: limit})
    value = getattr(design.margins, name)
    assert value <= limit if name == "mt" else value >= limit
    assert value == pytest.approx(limit, rel=1e-3)


def test_noise_gain_and_overshoot_limits():
    pid = cr.optimize(LAG, noise_gain=40).controller
    assert abs(cr.frequency_response(pid, [1e9]).complex[0]) <= 40
    design = cr.optimize(LAG, "pi", response="setpoint", ms=2, overshoot=2)
    assert design.step_info.overshoot <= 2


def test_a_tight_noise_limit_falls_back_to_pi():
    assert cr.optimize(LAG, noise_gain=4).structure == "PI"


@pytest.mark.parametrize("plant", ["exp(-0.2s)/(s-1)", "(1-s)/(s+1)^3", "exp(-s)/(s^2+0.4s+1)"])
def test_no_neighbour_is_better(plant):
    design = cr.optimize(cr.parse(plant), ms=2.2)
    rng = np.random.default_rng(0)
    for _ in range(40):
        kc, ti, td = gains(design.controller) * np.exp(rng.normal(0, 0.04, 3))
        loop = cr.pid_loop(design.plant, cr.PID(kc, ti, td, td / 10))
        if cr.margins(loop).ms <= 2.2:
            assert cr.indices(loop["e", "d"]).iae > 0.999 * design.load_iae


def test_the_result_is_deterministic_and_scales_with_the_plant():
    base = optimum("pid")
    assert gains(cr.optimize(LAG).controller) == gains(base.controller)
    scaled = cr.optimize(cr.fopdt(-50, 8e4, 1e4))
    assert scaled.load_iae == pytest.approx(50 * 1e4 * base.load_iae, rel=1e-3)
    assert scaled.controller.kc < 0


def test_the_largest_integral_gain_and_the_weight():
    most, best = cr.optimize(LAG, "pi", "ki"), optimum("pi")
    assert most.controller.ki >= best.controller.ki
    for b in (0, 0.5, 1):
        loop = cr.pid_loop(LAG, cr.PID(*gains(best.controller), b=b))
        assert best.setpoint_iae <= 1.001 * cr.indices(loop["e", "r"]).iae


def test_pd_on_an_integrator():
    design = cr.optimize(cr.ipdt(1, 1), "pd", response="setpoint")
    assert design.structure == "PD" and design.margins.ms <= 1.6
    assert 1 < design.setpoint_iae < cr.tune(cr.ipdt(1, 1), "kadam").setpoint_iae


def test_limits_hold_for_every_plant():
    plants = [LAG, cr.fopdt(1.3, 7, 1.4), cr.fopdt(0.7, 10, 0.5)]
    pid = cr.optimize(plants, "pi").controller
    assert 1.599 < max(cr.margins(pid * plant).ms for plant in plants) <= 1.6


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        ("exp(-0.6s)/(s-1)", {"controller": "pi"}, r"ms <= 1.6 \(the best reached is \d"),
        ("exp(-3s)/(s-1)", {}, "no PID was found that stabilises"),
        ("1/(s+1)", {"controller": "pi"}, "unbounded.*noise_gain"),
        ("1/(s+1)^2", {}, "unbounded.*noise_gain"),
        ("exp(-s)/s", {"objective": "iea"}, "iae"),
        ("s/(s+1)", {}, "static gain is zero"),
    ],
)
def test_refusals(plant, options, message):
    with pytest.raises(ValueError, match=message):
        cr.optimize(cr.parse(plant), **options)


def test_noise_gain_bounds_a_plant_without_delay():
    assert cr.optimize(cr.tf(1, [1, 1]), "pi", noise_gain=10).controller.kc == pytest.approx(
        10, 1e-3
    )


def test_tradeoff_falls_and_bounds_the_rules(capsys):
    limits = [1.3, 1.6, 2.0]
    with ThreadPoolExecutor(2) as pool:
        curve = cr.tradeoff(LAG, "pi", limits, executor=pool, progress=True)
    assert "3/3" in capsys.readouterr().err
    assert list(curve.iae) == [cr.optimize(LAG, "pi", ms=ms).load_iae for ms in limits]
    assert (np.diff(curve.iae) < 0).all()
    assert min(d.load_iae for d in curve.rules if d.margins.ms <= 2) > curve.iae[-1]


def test_worst_case_is_the_corner_for_a_lag():
    design = cr.tune(LAG, "simc", "pi")
    found = cr.worst_case(design)
    corner = cr.margins(design.controller * cr.fopdt(1.2, 6.4, 1.2))
    assert (found.ms, found.gain_margin) == pytest.approx((corner.ms, corner.gain_margin))
    assert found.factors == pytest.approx({"gain": 1.2, "lag": 0.8, "delay": 1.2})
    assert not cr.worst_case(design, gain=(1, 4)).stable


@pytest.mark.parametrize("plant", ["exp(-s)/(1+200s)^2", "exp(-0.05s)/(s(1+0.95s))"])
def test_a_rule_at_the_same_ms_does_not_win(plant):
    rival = cr.tune(cr.parse(plant), "imc-laurent", "pi", ms=2)
    assert cr.optimize(cr.parse(plant), "pi", ms=2).load_iae < rival.load_iae


def test_a_load_design_meets_an_overshoot_limit_by_its_weight():
    free, limited = optimum("pi"), cr.optimize(LAG, "pi", overshoot=8)
    assert limited.step_info.overshoot <= 8 < free.step_info.overshoot
    assert limited.load_iae == pytest.approx(free.load_iae, rel=1e-3)


def test_pd_on_a_lag_minimises_the_offset():
    design = cr.optimize(LAG, "pd")
    codes = [each.code for each in design.warnings]
    assert codes == ["set-point-offset", "load-offset", "other-objective"]
    assert design.margins.ms <= 1.6
    assert design.controller.kc > optimum("pid").controller.kc


def load_iae_if_within(plant, pid, ms=1.6):
    loop = cr.pid_loop(plant, pid)
    found = cr.margins(loop)
    return cr.indices(loop["e", "d"]).iae if found.stable and found.ms <= ms else np.inf


@pytest.mark.parametrize(
    ("plant", "controller", "rival"),
    [
        ("4exp(-10s)/((s^2+0.02s+4)(s+1))", "pi", cr.PID(0.001, 0.025)),
        ("49exp(-2s)/((s^2+0.14s+49)(3s+1))", "pid", cr.PID(0.285, 1.35)),
        ("9exp(-0.3s)/((s^2+0.12s+9)(s+1))", "pi", cr.PID.from_parallel(0, 0.565)),
        ("-9exp(-30s)/((10000s^2+12s+9)(100s+1))", "pi", cr.PID.from_parallel(0, -0.00565)),
    ],
)
def test_a_lightly_damped_plant_gets_gains_as_good_as_a_known_rival(plant, controller, rival):
    design = cr.optimize(cr.parse(plant), controller)
    assert design.margins.ms <= 1.6
    assert design.load_iae <= 1.001 * load_iae_if_within(design.plant, rival) < np.inf


@pytest.mark.parametrize("seed", range(3))
def test_no_integral_controller_beats_the_optimal_pi_on_a_resonance(seed):
    rng = np.random.default_rng(seed)
    w, damping, delay = rng.uniform([1, 0.01, 0.2], [6, 0.05, 3])
    plant = cr.tf([w**2], np.polymul([1, 2 * damping * w, w**2], [0.5, 1]), delay)
    rivals = [cr.PID.from_parallel(0, ki) for ki in np.geomspace(0.005, 1, 12)]
    best = min(load_iae_if_within(plant, rival) for rival in rivals)
    assert cr.optimize(plant, "pi").load_iae <= 1.001 * best < np.inf


def test_an_ideal_derivative_may_cancel_a_resonance():
    # The zeros of 0.3 (s^2 + 0.1 s + 1)/s leave the loop 0.3 exp(-s)/(s (0.5 s + 1)).
    plant, notch = cr.parse("exp(-s)/((s^2+0.1s+1)(0.5s+1))"), cr.PID.from_parallel(0.03, 0.3, 0.3)
    design = cr.optimize(plant, filter_ratio=0)
    assert design.load_iae <= load_iae_if_within(plant, notch) < np.inf


def test_the_cost_of_both_responses_is_their_geometric_mean():
    design = cr.optimize(cr.fopdt(3, 4, 1), "pi", response="both")
    assert design.parameters["cost"] == pytest.approx(
        (design.load_iae * design.setpoint_iae) ** 0.5
    )
    assert design.controller.b == 1


@pytest.mark.parametrize("limit", [{"phase_margin": 120}, {"delay_margin": 1e9}])
def test_a_margin_that_cannot_be_met_is_refused(limit):
    with pytest.raises(ValueError, match=f"no PI was found with.*{next(iter(limit))} >="):
        cr.optimize(cr.ipdt(1, 1), "pi", ms=None, **limit)


def test_a_loose_noise_limit_keeps_the_derivative():
    free, limited = (cr.optimize(cr.fopdt(1, 4, 1), noise_gain=limit) for limit in (None, 1000))
    assert limited.load_iae == pytest.approx(free.load_iae, rel=1e-3) and limited.controller.td > 0
