"""Lead, lag, lambda tuning, Dahlin's controller and an asked crossover, against the textbooks."""

import math
import pickle

import control as ct
import numpy as np
import pytest

import ctrlrules as cr


def codes(design):
    return {each.code for each in design.warnings}


def test_ogatas_lead():
    """Modern Control Engineering, 4/(s (s + 2)) with Kv = 20: he rounds to 4.41 and 18.4."""
    design = cr.tune(ct.tf(4, [1, 2, 0]), "lead", phase_margin=50, gain=10)
    zero, pole, crossover = (design.parameters[name] for name in ("zero", "pole", "crossover"))
    assert (zero, pole) == pytest.approx((4.41, 18.4), rel=0.03)
    assert zero * pole == pytest.approx(crossover**2)
    assert design.controller(3j) == pytest.approx(10 * (3j / zero + 1) / (3j / pole + 1))
    assert cr.error_constants(design).velocity == pytest.approx(20)


@pytest.mark.parametrize(("sign", "time"), [(1, 1), (-1e-3, 1e5), (1e4, 1e-6)])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("lead", {}),
        ("lead", {"gain": 2}),
        ("lead", {"crossover": 1.5}),
        ("lead", {"crossover": 2, "gain": 2}),
        ("lag", {}),
        ("lag", {"gain": 5}),
        ("lag", {"crossover": 0.5}),
        ("lag", {"crossover": 0.5, "gain": 5}),
    ],
)
def test_what_is_asked_is_met_exactly(name, options, sign, time):
    plant = cr.ifopdt(sign / time, time, 0.2 * time)
    scales = {"gain": sign, "crossover": time}
    asked = {key: value / scales[key] for key, value in options.items()}
    design = cr.tune(plant, name, **asked)
    point = 1j * asked.get("crossover", design.parameters["crossover"])
    value = design.controller(point) * plant(point)
    assert value == pytest.approx(-np.exp(1j * math.pi / 4), rel=1e-9)
    assert design.margins.stable
    assert design.controller.dcgain() == pytest.approx(asked.get("gain", design.parameters["gain"]))
    assert (design.parameters["zero"] < design.parameters["pole"]) == (name == "lead")


def test_a_lead_stabilises_a_double_integrator_and_an_unstable_plant():
    for text in ("exp(-0.05s)/s^2", "exp(-0.1s)/(s^2-1)"):
        found = cr.tune(cr.parse(text), "lead", phase_margin=30).margins
        assert found.stable and found.phase_margin == pytest.approx(30)


def test_a_refusal_names_a_margin_that_can_be_reached():
    plant = cr.ifopdt(1, 1, 0.2)
    with pytest.raises(cr.Refusal, match="42 deg") as refusal:  # 90° - atan 0.8 - 0.16 rad = 42.2°
        cr.tune(plant, "lag", crossover=0.8)
    assert refusal.value.code == "infeasible"
    assert cr.tune(plant, "lag", crossover=0.8, phase_margin=42).margins.stable


def test_a_resonance_that_spoils_the_margin_is_refused():
    plant = cr.parse("exp(-0.1s)/(s(0.01s^2+0.0004s+1))")
    with pytest.raises(cr.Refusal):
        cr.tune(plant, "lead", phase_margin=80, crossover=2, gain=1.9)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("lead", {"gain": -1}),
        ("lead", {"phase_margin": 200}),
        ("lag", {"crossover": 0}),
        ("lag", {"ms": 1.5}),
        ("lag", {"lam": 1}),
        ("dahlin", {"lam": 1}),
        ("dahlin", {"lam": -1, "sample_time": 1}),
    ],
)
def test_bad_options_are_no_refusals(name, options):
    with pytest.raises(ValueError, match=r"must|option|sample_time|degrees") as error:
        cr.tune(cr.fopdt(2, 10, 3), name, **options)
    assert not isinstance(error.value, cr.Refusal)


def test_a_lag_that_is_not_needed_says_so():
    design = cr.tune(cr.parse("4/(s(s + 2))"), "lag", gain=0.1)
    assert "not-tuned" in [each.code for each in design.warnings]


def test_lambda_tuning():
    pi = cr.tune(cr.fopdt(-2, 10, 3), "lambda", lam=7).controller
    assert (pi.kc, pi.ti, pi.td) == pytest.approx((10 / (-2 * 10), 10, 0))
    pi = cr.tune(cr.ipdt(0.5, 3), "lambda", lam=7).controller
    assert (pi.kc, pi.ti) == pytest.approx((17 / (0.5 * 100), 17))


@pytest.mark.parametrize("controller", ["p", "pi", "pd", "pid"])
@pytest.mark.parametrize(
    ("plant", "crossover"), [("-2exp(-3s)/(10s+1)", 0.15), ("exp(-0.1s)/(s-1)", 4), ("1/s", 1e3)]
)
def test_the_optimum_has_the_asked_crossover(plant, crossover, controller):
    found = cr.optimize(cr.parse(plant), controller, crossover=crossover).margins
    assert found.gain_crossovers == pytest.approx([crossover], rel=1e-9)
    assert found.ms <= 1.6


def test_no_other_pi_with_that_crossover_does_better():
    plant = cr.fopdt(2, 10, 3)
    best = cr.optimize(plant, "pi", crossover=0.1)
    for ti in np.geomspace(3, 20, 9):
        pi = cr.PID(1 / abs((cr.PID(1, ti) * plant)(0.1j)), ti)
        assert best.load_iae <= cr.assess(plant, pi).load_iae * (1 + 1e-4)


def test_a_crossover_that_cannot_be_the_only_one_or_cannot_be_had():
    drive = cr.parse("(s^2+0.1s+4)exp(-0.01s)/(s(s^2+0.1s+9))")
    assert "several-crossovers" in codes(cr.optimize(drive, "pi", crossover=10))
    with pytest.raises(cr.Refusal) as refusal:
        cr.optimize(cr.ipdt(1, 1), "pi", crossover=1)
    assert refusal.value.code == "infeasible"


def test_the_best_p_is_the_largest_gain_within_the_limits():
    design = cr.optimize(cr.ipdt(-1, 1), "p", ms=None, gain_margin=2)
    assert (design.structure, design.controller.kc) == ("P", pytest.approx(-math.pi / 4, rel=1e-5))


@pytest.mark.parametrize(
    "arguments",
    [{"controller": "cascade"}, {"inner": 1}, {"controller": "imc", "crossover": 0.1}],
)
def test_arguments_that_do_not_go_together(arguments):
    with pytest.raises(ValueError, match=r"inner|crossover"):
        cr.optimize(cr.fopdt(1, 4, 1), **arguments)


def test_dahlins_controller_is_the_textbooks():
    design = cr.tune(cr.fopdt(2, 10, 3), "dahlin", sample_time=1, lam=2)
    a, q, z = math.exp(-0.1), math.exp(-0.5), 0.3 + 1j
    expected = (1 - q) * (1 - a / z) / (2 * (1 - a) * (1 - q / z - (1 - q) / z**4))
    assert design.controller.dt == 1
    assert pickle.loads(pickle.dumps(design)).controller(z) == pytest.approx(expected)
    assert not design.warnings


@pytest.mark.parametrize("step", [1, 0.25])  # the second is not the design's
@pytest.mark.parametrize(("gain", "delay", "time"), [(2, 3, 1), (-1e-3, 0, 1e6), (5, 20, 1e-6)])
def test_dahlins_response_is_exact_at_the_samples(gain, delay, time, step):
    plant, samples = cr.fopdt(gain, 10 * time, delay * time), np.arange(0, 40, step)
    design = cr.tune(plant, "dahlin", sample_time=time, lam=2 * time)
    found = cr.simulate_sampled(plant, design, samples * time, step * time, r=1)
    assert found.y == pytest.approx(-np.expm1(-np.maximum(samples - delay, 0) / 2), abs=1e-12)


@pytest.mark.parametrize(
    "plant", ["2exp(-3.7s)/(10s+1)", "exp(-2s)/((5s+1)(3s+1))", "exp(-2.3s)/(s^2+0.1s+1)"]
)
@pytest.mark.parametrize("lam", [0, 2])
def test_dahlins_output_does_not_ring(plant, lam):
    plant, time = cr.parse(plant), np.arange(30.0)
    design = cr.tune(plant, "dahlin", sample_time=1, lam=lam)
    found, gain = cr.simulate_sampled(plant, design, time, 1, r=1), design.controller
    assert "ringing-pole" in codes(design)
    rest = found.u[3:] - 1 / plant.dcgain()
    assert rest[1:] == pytest.approx(rest[:-1] * (math.exp(-1 / lam) if lam else 0), abs=1e-12)
    loop = gain * cr.c2d(plant, 1)
    assert found.y == pytest.approx(ct.step_response(ct.feedback(loop), time).outputs, abs=1e-9)
    assert cr.margins(loop).ms == pytest.approx(design.sampled_margins(1).ms, rel=1e-4)


@pytest.mark.parametrize("plant", ["(1 - s)/((s + 1)(3s + 1))", "exp(-s)/(5s + 1)", "1/(5s + 1)"])
def test_dahlins_design_has_the_figures_of_the_loop_in_z(plant):
    design = cr.tune(cr.parse(plant), "dahlin", sample_time=1, lam=1)
    in_z = design.controller * cr.c2d(design.plant, 1)
    sampled = design.sampled_margins(1)
    assert design.margins.gain_margin == pytest.approx(sampled.gain_margin, rel=1e-4)
    assert design.margins.ms == pytest.approx(sampled.ms, rel=1e-4)
    velocity = abs(1e-6 * in_z(np.exp(1e-6j)))
    assert cr.error_constants(design).velocity == pytest.approx(velocity, rel=1e-5)


def test_dahlins_controller_does_not_wind_up():
    plant = cr.fopdt(2, 10, 3)
    design = cr.tune(plant, "dahlin", sample_time=1, lam=1)
    y = cr.simulate_sampled(plant, design, np.arange(40.0), 1, r=1, limits=(0, 0.6)).y
    assert y.max() <= 1 + 1e-12  # the limit alone takes 10 ln 6 = 18 to get there
    assert y[30] == pytest.approx(1, abs=1e-4)


def test_a_rate_limit_does_not_make_dahlins_loop_cycle():
    plant = cr.parse("exp(-2.2s)/(4s^2+0.4s+1)")
    design = cr.tune(plant, "dahlin", sample_time=0.3, lam=2)
    u = cr.simulate_sampled(plant, design, np.arange(0, 120, 0.3), 0.3, r=1, rate_limit=0.1).u
    assert u[-50:] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("plant", ["exp(-s)/s", "exp(-s)/(5s-1)", "2"])
def test_dahlin_refuses_what_it_cannot_cancel(plant):
    with pytest.raises(cr.Refusal):
        cr.tune(cr.parse(plant), "dahlin", sample_time=1)


def test_the_free_optimum_is_found_again_at_its_own_crossover():
    plant = cr.fopdt(1, 8.3, 1)
    free = cr.optimize(plant, ms=1.8)
    again = cr.optimize(plant, ms=1.8, crossover=free.margins.gain_crossovers[0])
    assert again.load_iae == pytest.approx(free.load_iae, rel=1e-3)
