"""The notch filter against its formula."""

import numpy as np
import pytest

import ctrlrules as cr


@pytest.mark.parametrize("frequency", [1e-6, 3.0, 1e6])
@pytest.mark.parametrize(("zero", "pole"), [(0.02, 0.5), (0.0, 1.0), (0.3, 0.3), (0.1, 3.0)])
def test_a_notch_follows_its_formula(frequency, zero, pole):
    x = 1j * np.array([0, 0.1, 0.9, 1, 1.1, 100])
    expected = (x**2 + 2 * zero * x + 1) / (x**2 + 2 * pole * x + 1)
    assert cr.notch(frequency, zero, pole)(x * frequency) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("arguments", [(0, 0.1, 0.5), (1, -0.1, 0.5), (1, 0.1, 0)])
def test_a_notch_needs_a_frequency_and_damped_poles(arguments):
    with pytest.raises(ValueError, match="must be"):
        cr.notch(*arguments)
