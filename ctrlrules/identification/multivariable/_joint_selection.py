"""Choose the element of each input for one output, under one model of the disturbance.

Each element in turn is searched as a single loop, beside the others. Its best forms, and zero, are
then tried in the joint model. The disturbance is estimated again after each such sweep.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._support import Array
from ..diagnostics._excitation import echoes
from ..diagnostics._residuals import slow_part
from ..estimation import _noise as noise
from ..estimation import _prior as prior
from ..estimation import _selection as single
from ..estimation._data import Data
from ..estimation._estimate import averages_the_load
from ..estimation._plausible import PLAUSIBLE
from ..estimation._regression import NONE_AND_ALL, Candidate, Form, NuisanceTerms, Regression
from ..estimation._starts import starts
from ..kinds import KINDS, Fopdt, Ipdt, Sopdt
from ._joint import Element, Elements, Joint, JointRegression

# The penalty of an element's gain and delay. Noise can choose among many delays, so both count.
_ELEMENT = 2 * prior.PARAMETER
# The penalty of a delay so long that the response begins only after another input has moved alike.
_LATE = 2 * prior.PARAMETER
# The penalty of a resonance so slow that it can patch any smooth misfit of the other elements.
_UNSEEN_RINGING = 4 * prior.PARAMETER
# More than any data can pay. It is finite, so that such parts can be shed one at a time.
_INCREDIBLE = 1e9
# Until an input has an element, this many lags from a sample to the whole test stand in for it.
_BASIS_LAGS = 7
# So many of an element's best forms are tried in the joint model.
_FORMS_TRIED = 3
# The sweeps end when one gains less than this much deviance, and after this many at the latest.
_SETTLED, _MOST_SWEEPS = 2.0, 6
# A response is not believed if it is under this share of the output's range and also under this
# many times the slow misfit: it may only patch the error in the form of another element.
_FAINT, _ABOVE_MISFIT = 0.01, 5.0
# A smooth load can take the shape of any slow response. It may not be half of the output where
# the inputs can explain that this many times more closely.
_EXPLAINED_AWAY = 10.0
# Below this share of the output's range, a response is the rounding of a simulation.
_ROUNDING = 1e-6
# The output error has no model of the load, so a drift biases it. One is fitted with it if that
# leaves less than this share of the squared error.
_LEFT_BY_DRIFT = 0.9
# A coupling passes through the lags of two loops. One that is too weak to show its shape is tried
# with two equal lags: those of the output's main response, and these shares of the test's length.
# No test shows a lag above the last.
_COUPLING_LAGS = (1 / 8, 1 / 4, 1 / 3)
# The penalty of such a coupling, whose gain alone is fitted. In place of a zero it pays the second
# too, unless it cuts the residual to the share below. In 130 simulated tests under a wandering
# load, 3 true zeros gained that much.
_ASSUMED, _UNLESS_PLAIN, _PLAINLY_EXPLAINS = prior.PARAMETER, 3.0, 0.65
# Nor does it replace a zero if it is under this share of the output's range, like most false ones.
_LEAST_ASSUMED = 0.1


def lag_basis(data: Data, delay: float = 0.0) -> list[Array]:
    """The responses through a range of lags, which span what an unknown element may add."""
    lags = np.geomspace(data.step, data.time[-1], _BASIS_LAGS)
    return [data.responses(Fopdt, delay, lag)[0] for lag in lags.tolist()]


def _with_delay(element: Candidate | None, change: float) -> Element | None:
    if element is None:
        return None
    delay = max(element.dynamics.delay + change, 0.0)
    return Element(element.form, replace(element.dynamics, delay=delay).shape)


def main_input(model: Joint) -> int:
    """The input whose response is the largest. The model must have one."""
    return max(model.live, key=lambda index: np.ptp(model.part(model.span(index))))


class JointSelection:
    """The likeliest `model` of one output so far, under the disturbance in `regression`.

    `plain` is the same problem with all rows counting alike.

    `kinds` are those that may be reported. An element takes another form only where that is far
    better, so that its misfit does not bend the other elements.
    """

    def __init__(self, paths: Sequence[Data], kinds: Sequence[str], start: Joint | None) -> None:
        self.kinds, self.echoes = kinds, echoes(paths)
        self._take(paths)
        self._shapes: list[single.Shapes] = [{kind: [] for kind in KINDS.values()} for _ in paths]
        elements = start.elements if start else tuple(map(self._first_guess, range(len(paths))))
        options = (start.nuisance,) if start else NONE_AND_ALL
        first = [self.plain.optimum(elements, nuisance) for nuisance in options]
        self.misfit = min(float(self.plain.residual(model).std()) for model in first)
        self._least_misfit = self.misfit
        self.model = min(first, key=self.score)
        self.reweigh()

    def _take(self, paths: Sequence[Data]) -> None:
        self.paths, self._earliest = paths, min(paths, key=lambda data: data.input.times[0])
        self.plain = self.regression = JointRegression(paths, single.unweighted(paths[0]).variances)

    def move_to(self, paths: Sequence[Data]) -> None:
        """Refine the model on other rows of the same test."""
        self._take(paths)
        self.model = self.regression.evaluate(self.model.elements, self.model.nuisance)
        self.reweigh()

    def _latest(self, index: int) -> float:
        return min((echo.lag for echo in self.echoes if echo.leader == index), default=math.inf)

    def _first_guess(self, index: int) -> Element:
        data, form = self.paths[index], Form(Fopdt)
        others = [row for other in self.paths if other is not data for row in lag_basis(other)]
        shapes = starts(data, Fopdt, others, self._latest(index))
        projected = Regression(data, self.plain.variances, others)
        tried = (projected.evaluate(form, NuisanceTerms.NONE, shape) for shape in shapes)
        return Element(form, min(tried, key=lambda model: model.deviance).shape)

    def _penalty(self, index: int, element: Candidate) -> float:
        data, pair = self.paths[index], element.dynamics.resonance
        penalty = _ELEMENT + prior.form_penalty(data, element)
        if element.form.zero or element.form.kind.name not in self.kinds:
            penalty += PLAUSIBLE**2
        if pair and 4 * math.pi * abs(pair) > data.reach:  # the test holds under two periods
            penalty += _UNSEEN_RINGING
        return penalty + (_LATE if element.dynamics.delay >= self._latest(index) else 0.0)

    def _incredible_parts(self, model: Joint, rest: Array) -> int:
        earliest, size = self._earliest, self._earliest.output_range
        least = np.clip(_ABOVE_MISFIT * slow_part(rest), _ROUNDING * size, _FAINT * size)
        count = sum(
            np.ptp(model.part(model.span(index))) < least
            or not prior.has_credible_zero(self.paths[index], each)
            for index, each in model.live.items()
        )
        count += rest.std() > max(earliest.output.std() / 2, _EXPLAINED_AWAY * self._least_misfit)
        if NuisanceTerms.EARLY_STEP in model.nuisance:
            count += self._late_early_steps(model)
        # Each further input's first move tells the response from a drift as well as a turn does.
        turns = sum(data.turns + 1 for data in self.paths) - 1
        # With no row before the first move, an integrator's ramp would pass for a drift.
        if model.live or earliest.input.times[0] <= 0:
            count += not prior.is_credible_nuisance(earliest, model.nuisance_part, turns)
        return count

    def _late_early_steps(self, model: Joint) -> int:
        """How many elements answer a step before the log too late.

        The response to a step before the log must begin before a logged move could cause it.
        """
        moves = (data.input.times[0] for data in self.paths if not prior.moves_from_the_start(data))
        first = min((time for time in moves if time > 0), default=math.inf)
        unknown = (i for i in model.live if not self.paths[i].before_is_known)
        return sum(model.live[i].dynamics.delay + self.paths[i].began >= first for i in unknown)

    def reported_model(self) -> Joint:
        """The model to report: by output error where every input's moves average the load out."""
        model = self.model
        plain = self.plain.optimum(model.elements, model.nuisance)
        drifting = self.plain.optimum(model.elements, model.nuisance | NuisanceTerms.DRIFT)
        if drifting.deviance < _LEFT_BY_DRIFT * plain.deviance:
            plain = drifting
        rest = self.plain.residual(plain)
        # A load that is small beside the output may still drown a weak element.
        alone = {i: rest + plain.part(plain.span(i)) for i in model.live}
        averaged = all(averages_the_load(self.paths[i], alone[i], rest) for i in alone)
        return plain if averaged and not self._incredible_parts(plain, rest) else model

    def score(self, model: Joint, misfit: float | None = None) -> float:
        """The deviance under the spectrum that suits this model best, with its penalties.

        Scores from several selections can be compared if they are given the same `misfit`.
        """
        rest = self.regression.residual(model)
        assumed = [index for index, each in enumerate(model.elements) if each and each.is_assumed]
        penalty = sum(self._penalty(i, each) for i, each in model.live.items() if i not in assumed)
        penalty += _ASSUMED * len(assumed)
        felt = [self.paths[index] for index in model.live] or self.paths
        penalty += max(prior.nuisance_penalty(data, model.nuisance) for data in felt)
        penalty += _INCREDIBLE * self._incredible_parts(model, rest)
        floor = single.noise_floor(self._earliest, self.misfit if misfit is None else misfit)
        return noise.deviance(rest, floor) + penalty

    def _under_the_disturbance_of(self, model: Joint, misfit: float) -> JointRegression:
        rest, jacobian = self.regression.residual(model), self.regression.jacobian(model)
        variances = single.disturbance(self._earliest, rest, jacobian, misfit)
        return JointRegression(self.paths, variances)

    def reweigh(self) -> None:
        """Estimate the disturbance again, and refine the model under it."""
        model = self.model
        closest = self.plain.optimum(model.elements, model.nuisance)
        self.misfit = float(self.plain.residual(closest).std())
        self._least_misfit = min(self._least_misfit, self.misfit)
        self.regression = self._under_the_disturbance_of(model, self.misfit)
        self.model = self.regression.evaluate(model.elements, model.nuisance)
        self._try([model.elements])

    def _try(self, options: Iterable[Elements], nuisance: NuisanceTerms | None = None) -> None:
        nuisance = self.model.nuisance if nuisance is None else nuisance
        tried = [self.regression.optimum(elements, nuisance) for elements in options]
        self.model = min([*tried, self.model], key=self.score)

    def alone(self, index: int, afresh: bool = False) -> single.Selection:
        """Every form for one input, beside the rest of the model. `afresh` seeks new starts."""
        projected, shapes = self.regression.projected(self.model, index), self._shapes[index]
        for kind in shapes:
            if afresh or not shapes[kind]:
                shapes[kind] += starts(projected.data, kind, projected.others)
        found = []
        if own := self.model.elements[index]:
            found.append(projected.optimum(own.form, NuisanceTerms.NONE, [own.shape]))
            shapes[own.form.kind].append(own.shape)
        found += single.every_form(projected, NuisanceTerms.NONE, shapes)
        selection = single.ranked(projected, found, self.misfit)
        self._shapes[index] = selection.shapes(2)
        return selection

    def _other_forms(self, index: int, afresh: bool) -> Iterator[Elements]:
        models = self.alone(index, afresh).models
        models = sorted(models, key=lambda each: each.deviance + self._penalty(index, each))
        for each in models[:_FORMS_TRIED]:
            yield self.model.with_element(index, Element(each.form, each.shape))
        yield self.model.with_element(index, None)

    def _exchanges(self) -> Iterator[Elements]:
        """The models in which two inputs that moved alike have each other's response."""
        lags = {(echo.leader, echo.follower): echo.lag for echo in self.echoes}
        for one, other in itertools.combinations(range(len(self.paths)), 2):
            lag = lags.get((one, other), -lags.get((other, one), 0.0))
            elements = list(self.model.elements)
            first, second = self.model.live.get(one), self.model.live.get(other)
            elements[one], elements[other] = _with_delay(second, lag), _with_delay(first, -lag)
            pairs = zip(self.paths, elements, strict=True)
            if all(each.shape[0] <= data.longest_delay for data, each in pairs if each):
                yield tuple(elements)

    def _try_a_drift_instead(self) -> None:
        """Try a drift in place of each element, and with an integrator for a slow lag."""
        model = self.model
        if NuisanceTerms.DRIFT in model.nuisance:
            return
        options = [model.with_element(index, None) for index in model.live]
        for index, each in model.live.items():
            if not each.dynamics.integrators and each.dynamics.lag > self.paths[index].reach:
                ramp = Element(Form(Ipdt), Ipdt(each.dynamics.delay).shape)
                options.append(model.with_element(index, ramp))
        self._try(options, model.nuisance | NuisanceTerms.DRIFT)

    def _couplings(self, index: int) -> Iterator[tuple[float, Joint]]:
        """Models with an assumed shape for this input, each with the score that it gains.

        The present disturbance has taken in any response that the model lacks, and so hides it.
        Each model is therefore fitted under its own, as is the present one, also with a drift.
        """
        model, reach = self.model, self.paths[index].reach
        main = model.live[main_input(model)].dynamics
        lags = {share * reach for share in _COUPLING_LAGS}
        lags |= {min(main.lag, max(lags))} if not main.integrators else set()
        terms = dict.fromkeys([model.nuisance, model.nuisance & ~NuisanceTerms.DRIFT])
        for lag, nuisance in itertools.product(sorted(lags), terms):
            shape = Sopdt.of_lags(min(main.delay, self._latest(index) / 2), lag, lag).shape
            elements = model.with_element(index, Element(Form(Sopdt), shape, is_assumed=True))
            closest = self.plain.residual(self.plain.evaluate(elements, nuisance)).std()
            misfit = min(self.misfit, float(closest))
            first = self.regression.evaluate(elements, nuisance)
            own = self._under_the_disturbance_of(first, misfit)
            drifting = own.evaluate(model.elements, model.nuisance | NuisanceTerms.DRIFT)
            rivals = model, own.evaluate(model.elements, model.nuisance), drifting
            coupled = own.evaluate(elements, nuisance)
            least = min(self.score(each, misfit) for each in rivals)
            left = own.residual(coupled).std() / own.residual(model).std()
            is_plain = model.elements[index] or left < _PLAINLY_EXPLAINS
            yield least - self.score(coupled, misfit) - (0 if is_plain else _UNLESS_PLAIN), coupled

    def seek_couplings(self) -> None:
        """Try a slow coupling for each zero, and for each lesser response that never settles.

        A load can imitate much of a slow response, so it may not pay for a shape of its own.
        """
        for index, data in enumerate(self.paths):
            if not self.model.live or index == main_input(self.model):
                continue
            own = self.model.live.get(index)
            if own is None or own.dynamics.integrators or own.dynamics.lag > data.reach:
                gained, coupled = max(self._couplings(index), key=lambda pair: pair[0])
                size = np.ptp(coupled.part(coupled.span(index))) / data.output_range
                if gained > 0 and (own or size > _LEAST_ASSUMED):
                    self.model = coupled
                    self.reweigh()

    def adopt(self, index: int, element: Element, paths: Sequence[Data]) -> None:
        """Take an element that this search could not find, and choose the others anew."""
        self._take(paths)
        elements = self.model.with_element(index, element)
        self.model = self.plain.optimum(elements, self.model.nuisance)
        for afresh in (True, False):
            self.reweigh()
            for other in range(len(self.paths)):
                self._try(self._other_forms(other, afresh) if other != index else ())

    def improve(self) -> None:
        for sweep in range(_MOST_SWEEPS):
            before = self.model
            for index in range(len(self.paths)):
                self._try(self._other_forms(index, afresh=sweep < 2))
            self._try(self._exchanges())
            for nuisance in (NuisanceTerms.NONE, *single.PARTIAL, NuisanceTerms.ALL):
                if nuisance != self.model.nuisance:
                    self._try([self.model.elements], nuisance)
            self._try_a_drift_instead()
            gained = self.score(before) - self.score(self.model)
            self.reweigh()
            if sweep and gained < _SETTLED:
                break


def select_jointly(
    paths: Sequence[Data], kinds: Sequence[str], start: Joint | None = None
) -> JointSelection:
    """The likeliest model of one output. A long log is searched on few rows, then refined."""
    size = paths[0].time.size
    for rows in single.ROWS:
        found = JointSelection([data.thinned(rows) for data in paths], kinds, start)
        found.improve()
        data, elements = found.paths[0], found.model.live.values()
        fastest = min((each.dynamics.residence_time for each in elements), default=0.0)
        if rows >= size or single.resolves(fastest, data.step, found.misfit, data.output):
            break
    if rows < min(size, single.ROWS[-1]):
        found.move_to([data.thinned(single.ROWS[-1]) for data in paths])
    found.seek_couplings()
    return found
