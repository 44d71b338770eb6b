"""`DelaySystem` skips python-control's constructor. These tests say when that stops being safe."""

import control as ct
import numpy as np
import pytest

import ctrlrules as cr

pytestmark = pytest.mark.filterwarnings("ignore::ctrlrules.PadeWarning")
REMEDY = (
    f"python-control {ct.__version__} has changed what its TransferFunction stores; "
    "bring ctrlrules/systems/_deferred.py into line with it"
)
SYSTEMS = {
    "static": lambda: cr.tf([2], [1]),
    "rational": lambda: cr.tf([1, 2], [3, 4, 5]),
    "delay": lambda: cr.delay(1),
    "closed loop": lambda: cr.feedback(cr.PID(1, 4) * cr.fopdt(1, 4, 1)),
}


def test_the_constructor_stores_only_what_is_known():
    beyond_base = set(vars(ct.tf(1, [1, 1]))) - set(vars(ct.InputOutputSystem(inputs=1, outputs=1)))
    assert beyond_base == {"num_array", "den_array", "display_format", "_static"}, REMEDY


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_attribute_is_what_the_constructor_would_set(name):
    ours = SYSTEMS[name]()
    theirs = ct.TransferFunction(ours.num_array, ours.den_array, name=ours.name)
    for attribute, value in vars(theirs).items():
        if not isinstance(value, np.ndarray):
            assert getattr(ours, attribute, "missing") == value, f"{attribute}: {REMEDY}"


def test_systems_share_no_names():
    one, other = cr.delay(1), cr.delay(2)
    one.input_index["w"] = one.input_index.pop("u[0]")
    assert other.input_labels == cr.delay(3).input_labels == ["u[0]"] and one.name != other.name


def test_exact_work_never_makes_the_coefficients():
    loop_gain = cr.PID(1, 4) * cr.fopdt(1, 4, 1)
    assert cr.margins(loop_gain).stable and cr.step_response(loop_gain, 5).outputs.any()
    assert loop_gain(1j) and "_model" not in vars(loop_gain)
    assert loop_gain.num[0][0].size == 7 and "_model" in vars(loop_gain)
