import numpy as np
import pytest

import ctrlrules as cr


def test_a_delay_free_region_is_rouths():
    region = cr.stabilizing_region(cr.parse("1/(s+1)^3"))
    for kp in (-0.5, 1, 7):
        assert region.ki_ranges(kp) == [pytest.approx((0, (1 + kp) * (8 - kp) / 9))]
    assert region.ki_ranges(8.5) == []


@pytest.mark.parametrize(
    ("plant", "kd"),
    [("exp(-s)/(4s+1)", 0), ("-exp(-s)/(s+1)", -0.3), ("e^-s/s", 0.2), ("e^(-0.2s)/(s-1)", 0)],
)
@pytest.mark.slow_but_every(3)
def test_the_grid_agrees_with_exact_margins(plant, kd):
    plant, rng = cr.parse(plant), np.random.default_rng(0)
    region = cr.stabilizing_region(plant, kd)
    for row, column in rng.integers(region.ms.shape, size=(25, 2)):
        kp, ki = region.kp[column], region.ki[row]
        m = cr.margins(cr.PID.from_parallel(kp, ki, kd) * plant)
        assert m.stable == region.contains(kp, ki) == np.isfinite(region.ms[row, column])
        assert not m.ms < 3 or region.ms[row, column] == pytest.approx(m.ms, rel=0.02)


def test_a_plant_that_no_pi_stabilises():
    with pytest.raises(ValueError, match="no kp and ki"):
        cr.stabilizing_region(cr.tf([1], [1, -1], 1.5))
