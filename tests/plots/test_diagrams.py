"""A block diagram, read back from what was drawn, is the loop that it stands for."""

import numpy as np
import pytest
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle
from matplotlib.text import Text

import ctrlrules as cr

S = 0.7j
PLANT, MODEL, PID = cr.fopdt(1, 4, 1), cr.fopdt(1.2, 3, 1.5), cr.PID(2, 5, 0.5)
INTEGRAL, PD = 2 / (5 * S), 2 * (1 + 0.5 * S)
BOXES = {
    "Plant": np.exp(-S) / (4 * S + 1),
    "Model": 1.2 * np.exp(-1.5 * S) / (3 * S + 1),
    "Model with\nno delay": 1.2 / (3 * S + 1),
    "Controller": INTEGRAL + PD,
    "PID": INTEGRAL + PD,
    "I": INTEGRAL,
    "PD": PD,
    "Weights\nb − 1, c − 1": 2 * (-0.6 - 0.5 * S),
    "Observer\ngain": 0.3,
    "Filter": 1 / (2 * S + 1),
    "Filtered\ninverse": (3 * S + 1) / (1.2 * (2 * S + 1)),
}
LOOPS = {
    "pid": cr.pid_loop(PLANT, PID),
    "weighted": cr.pid_loop(PLANT, cr.PID(2, 5, 0.5, b=0.4, c=0)),
    "ipd": cr.ipd_loop(PLANT, PID),
    "dob": cr.dob_loop(PLANT, cr.PID(2, td=0.5), MODEL, 0.3),
    "smith": cr.smith_loop(PLANT, PID, MODEL, 2),
    "imc": cr.imc_loop(PLANT, 2, MODEL),
}


def lies_on(point, corners):
    a, b = corners[:-1], corners[1:]
    return (np.abs(point - a) + np.abs(point - b) - np.abs(a - b)).min() < 1e-9


def drawn_gains(artists):
    """From each of r, d and n to y, with one unknown for each wire."""
    texts = [(complex(*t.get_position()), t.get_text()) for t in artists if type(t) is Text]
    wires = [line.get_xydata() @ [1, 1j] for line in artists if isinstance(line, Line2D)]

    def nearest(point, among):
        return min((abs(place - point), text) for place, text in texts if text in among)[1]

    shapes = [shape for shape in artists if isinstance(shape, Circle | Rectangle)]
    nodes = [(complex(*shape.get_center()), shape) for shape in shapes]

    def ends_at(wire, centre, shape):
        offset = wire[-1] - centre
        if isinstance(shape, Circle):
            return abs(offset) < 1.001 * shape.radius
        return (
            max(abs(offset.real) / shape.get_width(), abs(offset.imag) / shape.get_height()) < 0.501
        )

    links, sources = np.zeros((len(wires), len(wires)), complex), np.zeros((len(wires), 3))
    for row, wire in enumerate(wires):
        origin = [(centre, shape) for centre, shape in nodes if abs(centre - wire[0]) < 1e-9]
        trunks = [k for k, other in enumerate(wires) if k != row and lies_on(wire[0], other)]
        if origin:
            centre, shape = origin[0]
            for column in (k for k, other in enumerate(wires) if ends_at(other, centre, shape)):
                if isinstance(shape, Circle):
                    links[row, column] = {"+": 1, "−": -1}[nearest(wires[column][-1], ("+", "−"))]
                else:
                    links[row, column] = BOXES[nearest(centre, BOXES)]
        elif trunks:
            links[row, trunks[0]] = 1
        else:
            sources[row, "rdn".index(nearest(wire[0], ("r", "d", "n")))] = 1
    (output,) = (place for place, text in texts if text == "y")
    last = np.argmin([abs(wire[-1] - output) for wire in wires])
    return np.linalg.solve(np.eye(len(wires)) - links, sources)[last]


@pytest.mark.parametrize("name", LOOPS)
def test_the_drawing_has_the_loops_transfer_functions(name):
    loop = LOOPS[name]
    exact = [cr.frequency_response(loop["y", source], [S.imag]).complex[0] for source in "rdn"]
    assert drawn_gains(loop.plot()) == pytest.approx(exact)
