"""One output of a plant between the samples, for a whole block of samples at once.

Between two events (a sample, its arrival after a delay, a corner of the load, a time that was
asked for) each delayed input is a straight line, and a matrix exponential crosses the gap exactly.
Every sample starts from its own state, so the first gaps of all samples are crossed together, then
the second ones, and so on.
"""

from typing import NamedTuple

import numpy as np

from .._support import Array
from ._clock import Clock, Input, Moments
from ._held_plant import HeldOutput

# Gaps that agree to this many decimals of a sample share an exponential. The error does not add up
# over the samples, whose states come from `Timetable.transitions`.
_GAP_DECIMALS = 12
# Crossing gaps together costs about as much as crossing this many in turn.
_FEW_GAPS = 20


class Block(NamedTuple):
    """The events of some samples, with the next sample as the last one, and the gaps between."""

    events: Moments
    regular: Array  # the event at each of a timetable's phases and at 1, with a row for each sample
    asked: Array  # the event at each time that was asked for
    maps: Array  # those of `HeldPlant.across`, for each length of a gap
    which: Array  # for each gap, its map
    load: Array  # for each gap and each delayed input, the load at the start
    rise: Array  # and its rise across the gap

    def crossed(self, starts: Array, inputs: Array) -> Array:
        """Return the state at the end of each gap, from those at the samples and the inputs."""
        firsts, drive = self.regular[:, 0], np.hstack([inputs, self.rise])
        counts, ends = self.regular[:, -1] - firsts, np.empty((len(drive), starts.shape[1]))
        if len(drive) < _FEW_GAPS * counts.max():
            samples = zip(starts, map(slice, firsts, self.regular[:, -1]), strict=True)
            return np.vstack([self._in_turn(start, drive, gaps) for start, gaps in samples])
        for rank in range(counts.max()):
            gaps = firsts[counts > rank] + rank
            given = np.hstack([ends[gaps - 1] if rank else starts, drive[gaps]])
            which = self.which[gaps]
            if (which == which[0]).all():
                ends[gaps] = given @ self.maps[which[0]].T
            else:
                ends[gaps] = np.einsum("gij,gj->gi", self.maps[which], given)
        return ends

    def _in_turn(self, start: Array, drive: Array, gaps: slice) -> Array:
        """Return the states at the ends of one sample's gaps, crossing them in turn."""
        order, maps = start.size, list(self.maps)
        given = np.empty((gaps.stop - gaps.start + 1, self.maps.shape[2]))
        given[0, :order], given[:-1, order:] = start, drive[gaps]
        ends = given[1:, :order]
        for which, row, end in zip(self.which[gaps].tolist(), given, ends, strict=False):
            maps[which].dot(row, end)
        return ends


class Timetable:
    """The times within a sample at which the inputs of one output change.

    Its `phases` are those that every sample has: 0, the arrival of each delayed input, and the
    `marks` at which its state is wanted. `arrivals` are its delays, on those phases.
    """

    def __init__(self, output: HeldOutput, clock: Clock, marks: Array) -> None:
        self.output, self._clock = output, clock
        whole, parts = clock.split(output.plant.delays)
        phases = np.sort(np.concatenate([[0.0], parts, marks[marks < 1]]))
        self.phases = phases[np.append(True, np.diff(phases) > clock.slack)]
        self.arrivals = Moments(whole, self.phases[self.place(parts)])

    def place(self, phases: Array) -> Array:
        """Return where these arrivals or marks are among its phases, with 1 as the last."""
        return np.searchsorted(np.append(self.phases, 1.0), phases, "right") - 1

    def lags(self, phases: Array) -> Array:
        """Return how many samples old each delayed input is at each of these phases."""
        return self.arrivals.sample + (phases[:, None] < self.arrivals.phase)

    def transitions(self) -> Array:
        """Return the state transition to each phase, and to 1.

        It is from [the state at the sample, each input once it has arrived, each input before].
        """
        plant = self.output.plant
        order, count = plant.b.shape
        found = [np.eye(order, order + 2 * count)]
        maps = plant.across(np.diff(self.phases, append=1.0))
        for phase, across in zip(self.phases, maps, strict=True):
            moved = across[:, :order] @ found[-1]
            columns = order + np.arange(count) + count * (phase < self.arrivals.phase)
            moved[:, columns] += across[:, order : order + count]
            found.append(moved)
        return np.array(found)

    def block(
        self, first: int, last: int, asked: Moments, corners: Moments, loads: list[Input]
    ) -> Block:
        """Return the block of samples from `first` until `last`, with the events among them."""
        count, width = last - first, self.phases.size
        own, other = asked.among(first, last), corners.among(first, last)
        each = np.repeat(np.arange(first, last), width)
        sample = np.concatenate([each, [last], asked.sample[own], corners.sample[other]])
        phase = np.concatenate(
            [np.tile(self.phases, count), [0.0], asked.phase[own], corners.phase[other]]
        )
        _, kept, places = np.unique(sample - first + phase, return_index=True, return_inverse=True)
        events = Moments(sample[kept], phase[kept])
        regular = places[width * np.arange(count)[:, None] + np.arange(width + 1)]
        gaps = np.diff(events.sample) + np.diff(events.phase)
        _, unlike, which = np.unique(
            gaps.round(_GAP_DECIMALS), return_index=True, return_inverse=True
        )
        return Block(
            events,
            regular,
            places[each.size + 1 :][: own.stop - own.start],
            self.output.plant.across(gaps[unlike]),
            which,
            *self._load(events, loads),
        )

    def _load(self, events: Moments, loads: list[Input]) -> tuple[Array, Array]:
        load, rise = np.zeros((2, events.sample.size - 1, len(self.output.inputs)))
        for column, (source, whole, part) in enumerate(
            zip(self.output.inputs, *self.arrivals, strict=True)
        ):
            if not loads[source].is_zero:
                positions = (events.sample - whole) + (events.phase - part)
                before, after = loads[source].sides(positions * self._clock.step)
                load[:, column], rise[:, column] = after[:-1], before[1:] - after[:-1]
        return load, rise
