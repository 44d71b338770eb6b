"""Whether the inputs of a test moved differently enough to tell their effects apart."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from ..._support import Array
from ..estimation._data import Data
from ..estimation._noise import unit_rows

# Moves are a copy of others if they correlate this well. A PRBS and its own second half reach 0.7.
_COPY = 0.9
# Among so few moves, any one can pass for a copy of another input's single step.
_FEW_MOVES = 4
# The most points at which the inputs are compared.
_MOST_POINTS = 20_000
# Inputs that are stepped in turn each have an equal share of the test. A wait of this part of
# such a share was meant to let the outputs answer.
_DELIBERATE = 1 / 3
# A response that begins after this share of the wait cannot be told from one to the next input.
_IN_TIME = 0.9


class Echo(NamedTuple):
    """The `follower` repeats the moves of the `leader` after a `lag`.

    A response to the follower then looks just like one to the leader with that much more delay.
    Steps that are made one after another are the usual case.
    """

    leader: int
    follower: int
    lag: float


def _levels(paths: Sequence[Data]) -> tuple[Array, float]:
    """Each input at even times from before the first move, and the spacing of those."""
    # A move before the first row counts only for an input that makes no other.
    first = min([0.0, *(data.first_move for data in paths if data.input.times[-1] <= 0)])
    step = max(paths[0].step, (paths[0].time[-1] - first) / _MOST_POINTS)
    time = np.arange(first - step / 2, paths[0].time[-1], step)
    return np.array([data.input.at(time).level for data in paths]), step


def own_shares(paths: Sequence[Data]) -> Array:
    """For each input, the share of its variance that no combination of the others explains."""
    levels = _levels(paths)[0]
    levels = unit_rows(levels - levels.mean(axis=1, keepdims=True))
    shares = []
    for index, own in enumerate(levels):
        others = np.delete(levels, index, axis=0).T
        shares.append(np.sum((own - others @ np.linalg.lstsq(others, own, rcond=None)[0]) ** 2))
    return np.array(shares)


def echoes(paths: Sequence[Data]) -> list[Echo]:
    """Each pair of inputs in which one is a later copy of the other, as far as the log runs."""
    levels, step = _levels(paths)
    moves, found = np.diff(levels), []
    for leader, follower in itertools.permutations(range(len(paths)), 2):
        first, second = moves[leader], moves[follower]
        products = signal.correlate(second, first)[first.size - 1 :]
        energies = np.cumsum(first**2)[::-1] * (second @ second)
        copied = (energies > 0) & (products**2 > _COPY**2 * energies)
        if copied[1:].any() and not copied[0]:
            found.append(Echo(leader, follower, step * int(copied.argmax())))
        elif paths[leader].moves.size == 1 and paths[follower].moves.size <= _FEW_MOVES:
            lags = paths[follower].input.times - paths[leader].first_move
            found += [Echo(leader, follower, float(lag)) for lag in lags[lags > 0][:1]]
    return found


def with_delay_limits(paths: Sequence[Data]) -> list[Data]:
    """The same inputs, each with its delay limited by the wait for the next.

    Whoever waited long before moving the next input alike is taken to have seen the response.

    The data cannot say so: the first input, with a longer delay, fits exactly as well.
    """
    limited, share = list(paths), max(data.reach for data in paths) / len(paths)
    for leader, _, lag in echoes(paths):
        if lag >= _DELIBERATE * share:
            longest = min(limited[leader].longest_delay, _IN_TIME * lag)
            limited[leader] = replace(limited[leader], longest_delay=longest)
    return limited
