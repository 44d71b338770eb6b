"""`worst_case` for structures with a model, for diagrams and for several loops."""

import itertools
import pickle

import numpy as np
import pytest

import ctrlrules as cr


def test_the_model_stays_while_the_plant_varies():
    model, pid = cr.fopdt(1, 1, 6), cr.PID(0.8, 2, 0.5, 0.05)
    found = cr.worst_case(cr.smith_loop(model, pid), 0, 0, (0.55, 1))
    delays = 6 * np.linspace(0.55, 1, 61)
    peaks = [cr.margins(cr.smith_loop(cr.fopdt(1, 1, each), pid, model)).ms for each in delays]
    assert max(peaks) <= found.ms == pytest.approx(max(peaks), rel=2e-3)
    assert cr.margins(found.loop).ms == found.ms


def cascade(inner=1.0, outer=1.0, kc=2.0):
    blocks = {
        "flow_sp": (cr.PID(kc, 20), "r - y"),
        "u": (cr.PID(2, 2), "flow_sp - flow"),
        "flow": (cr.fopdt(inner, 2, 0.5), "u + d"),
        "y": (cr.fopdt(outer, 20, 4), "flow"),
    }
    return cr.interconnect(blocks, ["r", "d"], "y")


def test_each_block_of_a_diagram_varies_on_its_own():
    found = cr.worst_case(cascade(kc=3), 0.3, 0, 0, plant=["flow", "y"])
    peaks = [
        cr.margins(cascade(*gains, kc=3).break_at(signal)).ms
        for gains in itertools.product((0.7, 1, 1.3), repeat=2)
        for signal in ("u", "y")
    ]
    assert found.ms == pytest.approx(max(peaks)) and set(found.plant) == {"flow", "y"}
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_the_plant_of_a_diagram_is_never_guessed():
    design = cr.optimize_loop(lambda kc: cascade(kc=kc), {"kc": 1}, ms=1.8)
    with pytest.raises(ValueError, match="plant="):
        cr.worst_case(design)
    with pytest.raises(ValueError, match="a PID makes u"):
        cr.worst_case(design, plant="u")
    assert cr.worst_case(design, 0, 0, 0, plant="y").ms == pytest.approx(design.margins.ms)


def test_errors_in_single_elements_make_a_matrix_singular():
    # The determinant changes sign once (1 - x)/(1 + x) < 0.9, at x = 0.0526.
    plant = cr.matrix([[cr.fopdt(gain, 5, 1) for gain in row] for row in ([1, 0.9], [0.9, 1])])
    loop = cr.pid_loop(plant, [cr.PID(0.5, 5)] * 2)
    assert [cr.worst_case(loop, share, 0, 0).stable for share in (0.05, 0.055)] == [True, False]


def test_a_multiloop_design_keeps_its_scales():
    plant = cr.matrix([[cr.fopdt(2, 5, 1), cr.fopdt(1, 4, 2)], [0, cr.fopdt(-9, 3, 1)]])
    design = cr.tune(plant, "blt", output_scales=[1, 5])
    assert cr.worst_case(design, 0, 0, 0).ms == pytest.approx(design.margins.ms, rel=1e-5)
    found = cr.worst_case(design, 0.1, 0, 0)
    scaled = cr.loop_margins(cr.pid_loop(found.plant, design.controllers), output_scales=[1, 5])
    assert found.ms == pytest.approx(scaled.ms, rel=1e-5) and found.ms > design.margins.ms
