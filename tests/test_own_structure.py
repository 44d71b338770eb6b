"""A structure from outside the package, with public names alone, is tuned, sampled and exported."""

import math
import pickle
import subprocess
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest

import ctrlrules as cr
from ctrlrules import structures
from ctrlrules.cli._arguments import parse
from ctrlrules.structures import Equations, Family, Parameter, Structure, acting_on, loop_around
from tests.export.test_code import compiled, loaded, needs_c

GAIN, LAG, DELAY, STEP = 2.0, 10.0, 3.0, 0.5
PLANT = cr.fopdt(GAIN, LAG, DELAY)
SAMPLES, LIMITS = 120, (-0.2, 0.7)


@dataclass(frozen=True)
class Toy(Structure):
    """A PI, less a filtered share of the model's error."""

    controller: cr.PID
    model: cr.DelaySystem
    gain: float
    lag: float

    name, title = "toy", "toy estimator"
    formula = "u = PI(r, y) - gain (y - model u)/(lag s + 1)"

    def blocks(self):
        return {
            "y_model": [(self.model, "u")],
            "estimate": [(self.gain / (self.lag * cr.s + 1), "y + n - y_model")],
            "u": [*acting_on(self.controller, "e - n"), (-1, "estimate")],
        }

    def sampled(self, sample_time):
        signals = Equations(sample_time, self.model)
        error = signals.y - signals.model(self.model)
        estimate = signals.filtered(self.gain / (self.lag * cr.s + 1), error)
        return signals.around(self.controller, offset=-estimate)

    @classmethod
    def families(cls, model, filter_ratio):
        static, delay = float(model.dcgain()), model.dead_time

        def law(kc, ti, share):
            return cls(cr.PID(kc / static, ti), model, share / static, delay)

        starts = {"kc": Parameter(0.5), "ti": Parameter(5 * delay)}
        return [Family(law, {**starts, "share": Parameter(0.3, 0.2, 0.6)})]


@pytest.fixture(scope="module", autouse=True)
def _registered():
    structures.register(Toy)
    yield
    del structures.STRUCTURES["toy"]


@pytest.fixture(scope="module")
def design(_registered):
    return cr.optimize(PLANT, "toy")


def loop_gain(pid, gain, s, plant, model):
    """The toy's feedback path times the plant, from its formula."""
    estimator = gain / (DELAY * s + 1)
    return (pid.kp + pid.ki / s + estimator) / (1 - estimator * model) * plant


def by_hand(design, limits=(-math.inf, math.inf)):
    """y and u of the sampled loop after a unit step of r, from its difference equations."""
    pid, gain = design.controller, design.parameters["gain"]
    pole, late = math.exp(-STEP / LAG), round(DELAY / STEP)
    y, model, u = np.zeros((3, SAMPLES))
    integral = estimate = 0.0
    for k in range(SAMPLES):
        if k > late:
            y[k] = pole * y[k - 1] + 1.2 * GAIN * (1 - pole) * u[k - 1 - late]
            model[k] = pole * model[k - 1] + GAIN * (1 - pole) * u[k - 1 - late]
        estimate += STEP / (DELAY + STEP) * (gain * (y[k] - model[k]) - estimate)
        integral += pid.ki * STEP * (1 - y[k])
        wanted = pid.kp * (1 - y[k]) + integral - estimate
        u[k] = np.clip(wanted, *limits)
        integral += STEP / pid.ti * (u[k] - wanted)
    return y, u


def test_it_is_tuned_to_the_limit_for_an_error_in_the_delay(design):
    s = 1j * np.geomspace(1e-3, 30, 20_000)
    model = GAIN * np.exp(-DELAY * s) / (LAG * s + 1)
    plants = model * np.exp(-DELAY * s * np.linspace(-0.2, 0.2, 21)[:, None])
    loops = loop_gain(design.controller, design.parameters["gain"], s, plants, model)
    peaks = np.abs(1 / (1 + loops)).max(axis=1)
    assert peaks.max() == pytest.approx(1.6, rel=2e-3)
    assert design.margins.ms == pytest.approx(peaks[10], rel=1e-4)
    assert (design.rule, design.structure, design.verdict) == ("optimal-toy", "PI+toy", "good")


def test_it_prints_and_pickles_as_the_others_do(design):
    assert design.equations[:2] == (Toy.formula, f"model = {PLANT}")
    assert Toy.formula in str(design) and "toy estimator" in repr(design)
    assert str(pickle.loads(pickle.dumps(design))) == str(design)
    with pytest.raises(ValueError, match="this design is a toy estimator"):
        cr.export(design, "arduino-pid", STEP)


def test_its_sampled_loop_follows_its_difference_equations(design):
    y, u = by_hand(design, LIMITS)
    assert 2 < np.sum(u == LIMITS[1]) < SAMPLES / 2
    found = cr.simulate_sampled(1.2 * PLANT, design, STEP * np.arange(SAMPLES), STEP, limits=LIMITS)
    assert found.y == pytest.approx(y, abs=1e-10) and found.u == pytest.approx(u, abs=1e-10)
    running = design.discrete(STEP, LIMITS)
    assert [running.step(1, each) for each in y] == pytest.approx(u, abs=1e-10)


def test_its_sampled_margins_are_those_of_its_pulse_transfer_function(design):
    z = np.exp(1j * np.geomspace(1e-4, math.pi, 50_000))
    model = ct.c2d(ct.tf(GAIN, [LAG, 1]), STEP)(z) / z ** round(DELAY / STEP)
    loop = loop_gain(design.controller, design.parameters["gain"], (1 - 1 / z) / STEP, model, model)
    found = cr.sampled_margins(PLANT, design, STEP)
    assert found.ms == pytest.approx(np.abs(1 / (1 + loop)).max(), rel=1e-4)
    edge = found.gain_margin * PLANT
    assert [cr.sampled_margins(k * edge, design, STEP).stable for k in (0.98, 1.02)] == [
        True,
        False,
    ]


def test_its_python_file_follows_its_difference_equations(design):
    y, u = by_hand(design, LIMITS)
    text = cr.export(design, "python", STEP, limits=LIMITS).code
    running = loaded(text)()
    assert [running.step(1, each) for each in y] == pytest.approx(u, abs=1e-10)
    assert Toy.formula in text


@needs_c
def test_its_c_file_follows_its_difference_equations(design, tmp_path):
    y, u = by_hand(design, LIMITS)
    program = compiled(tmp_path, cr.export(design, "c", STEP, limits=LIMITS, name="loop").code)
    calls = "init 0 0 0\n" + "".join(f"step 1 {each:.17g} 0\n" for each in y)
    done = subprocess.run(program, input=calls, capture_output=True, text=True, check=True)
    assert list(map(float, done.stdout.split()[1:])) == pytest.approx(u, abs=1e-10)


def test_its_sampled_model_leaves_out_a_plants_hold():
    fit = cr.fit(cr.example_log(), "fopdt")
    laws = (Toy(cr.PID(1, 40), each, 0.2, 5.0) for each in (cr.tune(fit, "simc").plant, fit.plant))
    held, bare = (cr.simulate_sampled(fit.plant, loop_around(PLANT, law), 99, 1) for law in laws)
    assert held.u == pytest.approx(bare.u)


def test_a_comparison_takes_it_by_name_and_optimize_by_its_class(design):
    compared = cr.compare(PLANT, ["simc"], structures=["toy"])["optimal-toy"]
    for other in compared, cr.optimize(PLANT, Toy):
        assert other.controller.kc == pytest.approx(design.controller.kc)


def test_only_a_whole_structure_with_a_free_name_is_registered():
    with pytest.raises(TypeError, match="defines blocks and families"):
        structures.register(Structure)
    for name in "smith", "p-i", "Toy":
        with pytest.raises(ValueError, match="lower case, other than"):
            structures.register(type("Renamed", (Toy,), {"name": name}))


def test_the_command_line_offers_every_wiring():
    """Its list is written out, so that --help starts without python-control."""
    for name in structures.WIRINGS:
        options = parse(["analyze", "1/s", "--pid", "1", "--structure", name])
        assert options.structure == name


@dataclass(frozen=True)
class AutomaticReset(Structure):
    """A P controller whose integral action comes from its own output, through a lag."""

    controller: cr.PID
    lag: cr.DelaySystem
    name, title, formula = "reset", "reset loop", "u = kc e + lag u"

    def blocks(self):
        return {"u": [*acting_on(self.controller, "e - n"), (self.lag, "u")]}

    def sampled(self, sample_time):
        signals = Equations(sample_time, self.lag)
        return signals.around(self.controller, offset=signals.model(self.lag))

    @classmethod
    def families(cls, model, filter_ratio):
        return []


@pytest.mark.parametrize(("gain", "settles_at"), [(1, 85), (0.5, 80)])
def test_the_bias_from_manual_fades_only_beside_integral_action(gain, settles_at):
    """Without integral action, a switch with no bump leaves the loop where it was."""
    law = AutomaticReset(cr.PID(0.6), cr.fopdt(gain, 10, 3))
    design, names = cr.assess(cr.fopdt(2, 10, 3), law), {}
    exec(cr.export(design, "python", 0.5, limits=(0, 100)).code, names)
    for controller in design.discrete(0.5), names["Controller"]():
        controller.reset(85, 80, 40)
        y, u, pole = 80, [40] * 6, np.exp(-0.05)
        for _ in range(1000):
            u.append(controller.step(85, y))
            y = pole * y + 2 * (1 - pole) * u[-7]
        assert y == pytest.approx(settles_at)
