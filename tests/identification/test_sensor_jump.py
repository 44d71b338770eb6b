"""A jump of the sensor is no response, however well a late step matches it."""

import numpy as np
import pytest

import ctrlrules as cr
from benchmarks.field import USABLE_MS
from tests.support import shared

TIME = np.arange(500.0)
STEP = np.where(TIME < 30, 0.0, 1.0)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow_but_every(5)
def test_gains_are_for_the_true_plant_or_there_are_none(seed):
    rng = np.random.default_rng(seed)
    plant = cr.sopdt(1, rng.uniform(20, 60), rng.uniform(2, 20), rng.uniform(2, 15))
    when, size = rng.uniform(250, 470), (-1) ** seed * rng.uniform(0.15, 1.0)
    output = cr.forced_response(plant, TIME, STEP).outputs + rng.normal(0, 0.002, TIME.size)
    log = TIME, STEP, output + size * (when < TIME)
    with pytest.raises(ValueError, match="supports no gains") as refusal:
        cr.recommend(log)
    assert "jump" not in str(refusal.value) or f"near {int(when)}," in str(refusal.value)
    before = cr.recommend(cr.fit(log, window=(None, when)))
    assert cr.sampled_margins(plant, before.controller, 1).ms < USABLE_MS


def test_a_plant_that_is_nearly_a_pure_delay_still_gets_gains():
    plant = cr.fopdt(2, 0.3, 25)
    noise = np.random.default_rng(0).normal(0, 0.02, TIME.size)
    design = cr.recommend((TIME, STEP, cr.forced_response(plant, TIME, STEP).outputs + noise))
    assert cr.sampled_margins(plant, design.controller, 1).ms < USABLE_MS


def test_a_real_heater_whose_sensor_jumps_gets_no_cooling_gains():
    path = shared("logs/box_quantised.csv")
    with pytest.raises(ValueError, match=r"jump near 839\.\d, .* window"):
        cr.recommend(cr.fit(path, output="heater 1 temp"))
    assert cr.recommend(cr.fit(path, output="heater 1 temp", window=(None, 835))).controller.kc > 0
