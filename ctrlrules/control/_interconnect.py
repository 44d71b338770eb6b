"""`interconnect`: python-control reads the connections, and ctrlrules solves the diagram.

With y and u the outputs and inputs of all blocks, and w the inputs from outside,

    u = connect_map y + input_map w,    and the outputs are output_map [y, u].
"""

import dataclasses
import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from .._support import Array
from ..analysis import is_stable
from ..loops import Loop, characteristic_factors
from ..loops import interconnect as exact_interconnect
from ..systems import DelaySystem, Factors, Wiring, exact, wired
from ._delayed import Channels, Delayed, channels_of, delayed, only_channel, pade_model
from ._recognition import warn_of_lost_delay


def _is_gain(sys: ct.LTI) -> bool:
    return isinstance(sys, ct.StateSpace) and not isinstance(sys, Delayed) and not sys.nstates


def _channels_of_matrix(sys: ct.LTI) -> Channels:
    parts = [[sys[i, j] for j in range(sys.ninputs)] for i in range(sys.noutputs)]
    for part in itertools.chain(*parts):
        warn_of_lost_delay(part)
    rows = [[only_channel(part) for part in row] for row in parts]
    if not isinstance(sys, ct.StateSpace):
        return rows
    # The channels have the poles of one matrix A. Rounding must not tell them apart.
    poles = max((exact(each).den for each in itertools.chain(*rows)), key=Factors.total)
    return [[DelaySystem(dataclasses.replace(exact(c), den=poles)) for c in row] for row in rows]


def _channels_of_block(sys: ct.InputOutputSystem) -> Channels:
    if not isinstance(sys, ct.TransferFunction | ct.StateSpace) or sys.issiso():
        return [[only_channel(sys)]]
    rows = channels_of(sys) if isinstance(sys, Delayed) else _channels_of_matrix(sys)
    if min(sys.shape) > 1 and not all(map(is_stable, itertools.chain(*rows))):
        raise ValueError(
            f"the block {sys.name} has several inputs and several outputs, and is not stable; "
            "wire it from blocks with one input or one output"
        )
    return rows


def _sum(weights: Array, names: list[str]) -> str:
    terms = [f"{w:+.17g}*{name}" for w, name in zip(weights, names, strict=True) if w]
    return " ".join(terms) or f"0*{names[-1]}"


def _solved(blocks: list[Channels], maps: ct.InterconnectedSystem) -> Loop:
    count = maps.connect_map.shape[1]
    sources = [f"w{k}" for k in range(maps.ninputs)]
    names = [f"y{k}" for k in range(count)] + sources
    inputs = np.hstack([maps.connect_map, maps.input_map])
    wires: dict[str, Any] = {}
    for rows, first_input in zip(blocks, maps.input_offset, strict=True):
        for row in rows:
            wires[names[len(wires)]] = [
                (channel, _sum(weights, names))
                for channel, weights in zip(row, inputs[first_input:], strict=False)
            ]
    outputs = maps.output_map @ np.vstack([np.eye(count, len(names)), inputs])
    reported = {f"z{k}": (1, _sum(weights, names)) for k, weights in enumerate(outputs)}
    return exact_interconnect(wires | reported, sources, list(reported))


def _without_feedthrough(model: ct.LTI) -> ct.StateSpace:
    sys = ct.ss(model)
    labels = {"inputs": sys.input_labels, "outputs": sys.output_labels, "name": model.name}
    return ct.ss(sys.A, sys.B, sys.C, 0 * sys.D, sys.dt, states=sys.state_labels, **labels)


def _model_and_maps(
    models: list[Any], *args: Any, **kwargs: Any
) -> tuple[ct.InputOutputSystem, ct.InterconnectedSystem]:
    try:
        model = ct.interconnect(models, *args, **kwargs)
        return model, model
    except RuntimeError:
        # An approximant passes its input straight through, and python-control refuses a loop of
        # such blocks as algebraic. With the true delay it is not.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the first try has given them
            maps = ct.interconnect(list(map(_without_feedthrough, models)), *args, **kwargs)
    blocks = ct.append(*map(ct.ss, models))
    closed = blocks.feedback(maps.connect_map, 1)
    through = np.vstack([np.eye(blocks.noutputs), maps.connect_map])
    direct = maps.output_map[:, blocks.noutputs :] @ maps.input_map
    model = (maps.output_map @ through) * closed * maps.input_map + direct
    model.update_names(name=maps.name, inputs=maps.input_labels, outputs=maps.output_labels)
    return model, maps


def interconnect(syslist: Sequence[ct.InputOutputSystem], *args: Any, **kwargs: Any) -> Delayed:
    blocks = [_channels_of_block(sys) for sys in syslist]
    model, maps = _model_and_maps([pade_model(sys) for sys in syslist], *args, **kwargs)
    loop = _solved(blocks, maps)
    # The channels of a matrix repeat its poles, which would count as hidden modes.
    countable = all(sys.issiso() or _is_gain(sys) for sys in syslist)
    modes = characteristic_factors(loop) if countable else Factors()

    def channel(target: str, source: str) -> DelaySystem:
        found = loop[target, source]
        hidden = modes - exact(found).reduced().den
        unstable = Factors({f: n for f, n in hidden.items() if not f.is_stable_polynomial})
        return wired(exact(found), found.pade_order, Wiring(None, unstable))

    return delayed(model, [[channel(z, w) for w in loop.inputs] for z in loop.outputs])
