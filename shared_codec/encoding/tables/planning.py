"""Chooses the order of a table's series and the plan of each, greedily, on a sample of its rows."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shared_codec.coders import series
from shared_codec.coders.series import Work, plan
from shared_codec.coders.series.codes import Codes, numbered, steps_of, to_codes
from shared_codec.coders.series.loops import COST_BITS, Integers
from shared_codec.coders.series.plan import Plan, Predictor, Source, mark, signal
from shared_codec.encoding.tables.contexts import best_contexts
from shared_codec.kernels.progress import checkpoint

#: Gains in bits for each row: that earns a filter's input its place, that earns a filter its time,
#: and that a rough cost may miss.
_LEAST_GAIN, _GAIN_OF_A_FILTER, _DOUBT = 0.01, 0.06, 0.75
#: A series with fewer bits or values is too plain for more than the simplest predictors.
_PLAIN_BITS, _PLAIN_VALUES = 1.5, 8
#: A series with more values can be an input, and one with more than `_LEVELS` is keyed by steps.
_INPUT_VALUES, _LEVELS = 16, 64
#: A dictionary pays if each entry comes so often, and, for values, if it is this short.
_USES_OF_A_RANK, _RANKED_VALUES = 8, 300
#: So many earlier series are tried as inputs or keys, and as contexts.
_HELPERS, _CONTEXT_HELPERS = 6, 16
_FILTERED_ROWS = 2048


class _Variety(NamedTuple):
    bits: float  # The entropy.
    distinct: int


class _Facts(NamedTuple):
    values: _Variety
    steps: _Variety


def _variety(integers: Integers) -> _Variety:
    found = numbered(integers, len(integers))
    assert found
    counts = np.bincount(found[1])
    bits = math.log2(len(integers)) - (counts * np.log2(counts)).sum() / len(integers)
    return _Variety(round(float(bits), 6), len(counts))


def choose(sample: Mapping[int, Integers], positions: Sequence[int]) -> list[tuple[int, Plan]]:
    """Return each series' number and plan. Cheap ones come first, and the `positions` last."""
    facts = {
        number: _Facts(_variety(integers), _variety(steps_of(integers)))
        for number, integers in sample.items()
    }

    def turn(number: int) -> tuple[bool, float]:
        if number in positions:  # The one that moves further helps to predict the other.
            return True, -float(np.median(abs(steps_of(sample[number]).astype(float))))
        return False, min(each.bits for each in facts[number])

    with series.working(len(sample), max(map(len, sample.values()), default=0)) as work:
        planner = _Planner(work)
        return [
            (number, planner.add(sample[number], facts[number]))
            for number in sorted(sample, key=turn)
        ]


def fitted(plans: Sequence[tuple[int, Plan]], varied: Collection[int]) -> list[tuple[int, Plan]]:
    """Return the plans for a cell in which just these series vary, as others may in the sample."""
    kept = [(slot, number, own) for slot, (number, own) in enumerate(plans) if number in varied]
    slots = {old: new for new, (old, _, _) in enumerate(kept)}
    result = [(number, own.moved(slots)) for _, number, own in kept]
    for number in sorted(set(varied) - {number for number, _ in plans}):
        contexts = plan.EXPECTED_SIZE, mark(len(result), plan.STEP_SIZE, 1)
        result.append((number, Plan(is_ranked=True, contexts=contexts)))
    return result


class _Planner:
    """Plans one series after another, each with the tracks of those before."""

    def __init__(self, work: Work) -> None:
        self._work, self._slot = work, 0
        self._inputs: list[int] = []
        self._keys: list[Source] = []
        self._marks: list[Source] = []

    def add(self, integers: Integers, facts: _Facts) -> Plan:
        """Return the plan of the next series."""
        checkpoint()
        slot, count = self._slot, facts.values.distinct
        is_dense = count > int(integers.max()) - int(integers.min())
        is_ranked = count < min(_RANKED_VALUES, len(integers) // _USES_OF_A_RANK) and not is_dense
        codes = to_codes(integers, False, is_ranked)
        options = [
            (each._replace(is_ranked=is_ranked), codes) for each in self._options(codes, facts)
        ]
        if (
            count > _LEVELS
            and not is_ranked
            and facts.steps.distinct < len(integers) // _USES_OF_A_RANK
        ):
            options.append((Plan(Predictor.CENTRE, True, True), to_codes(integers, True, True)))
        chosen = self._best(options)
        if chosen.is_differenced:
            self._work.set_steps(slot, steps_of(integers))
        self._inputs += [slot] * (count > _INPUT_VALUES)
        if count > 1:
            self._keys.append(mark(slot, plan.LEVEL if count <= _LEVELS else plan.STEP_SIZE))
            self._marks += [mark(slot, kind) for kind in range(plan.MARKS)]
        self._slot += 1
        return chosen

    def _options(self, codes: Codes, facts: _Facts) -> list[Plan]:
        """Return the predictors that are worth coding the sample with."""
        values, steps = facts
        options = [Plan(Predictor.CENTRE)] * (
            values.distinct <= _LEVELS or values.bits < steps.bits
        )
        if values.distinct <= 2:
            return options
        if min(values.bits, steps.bits) <= _PLAIN_BITS or values.distinct <= _PLAIN_VALUES:
            return [*options, Plan()]
        some = codes._replace(codes=codes.codes[: max(len(codes.codes) // 2, _FILTERED_ROWS)])
        plain, sloped = (self._costed(each, some) for each in (Plan(), Plan(Predictor.SLOPE)))
        keyed = [self._costed(Plan(Predictor.KEYED, key=key), some) for key in self._keys[:4]]
        cost, filtered = self._best_filter(plain[0], some)
        ranked = [plain, sloped, *sorted(keyed)[:1]]
        ranked = sorted(ranked + [(cost + _GAIN_OF_A_FILTER, filtered)] * bool(filtered.inputs))
        return options + [each for cost, each in ranked[:2] if cost < ranked[0][0] + _DOUBT]

    def _costed(self, tried: Plan, codes: Codes) -> tuple[float, Plan]:
        cost, _ = self._work.predict(self._slot, tried, codes)
        return cost / (len(codes.codes) << COST_BITS), tried

    def _best_filter(self, cost: float, codes: Codes) -> tuple[float, Plan]:
        """Take inputs, a key and a rate that each gain. A fifth input ousts the fourth."""
        slot, best = self._slot, Plan(Predictor.FILTER)

        def gains(tried: Plan) -> bool:
            nonlocal cost, best
            own, _ = self._costed(tried, codes)
            if own >= cost - _LEAST_GAIN:
                return False
            cost, best = own, tried
            return True

        def with_input(source: Source) -> Plan:
            return best._replace(inputs=(*best.inputs[: plan.INPUTS - 1], source))

        helpers = self._inputs[::-1][:_HELPERS]
        found = [helper for helper in helpers if gains(with_input(signal(helper, plan.STEP)))]
        for source in plan.CONSTANT, signal(slot, plan.STEP, 1):
            gains(with_input(source))
        returning = with_input(plan.WAY_BACK)
        for key in self._keys[-_HELPERS:]:
            gains(returning._replace(key=key))
        if best.inputs and not gains(best._replace(rate=2)) and gains(best._replace(rate=6)):
            gains(best._replace(rate=9))
        residuals = [signal(helper, plan.RESIDUAL) for helper in found[:2]]
        for source in *residuals, signal(slot, plan.RESIDUAL, 1), signal(slot, plan.STEP, 2):
            gains(with_input(source))
        return cost, best

    def _best(self, options: Sequence[tuple[Plan, Codes]]) -> Plan:
        """Give each option its contexts, and return the smallest, whose tracks are left."""
        work, slot = self._work, self._slot
        own = [mark(slot, kind, lag) for kind in range(plan.MARKS) for lag in (1, 2)]
        candidates = [plan.EXPECTED_SIZE, *own, *self._marks[-plan.MARKS * _CONTEXT_HELPERS :]]
        tried = []
        for option, codes in options:
            rows, tokens = len(codes.codes), work.predict(slot, option, codes)[1]
            choices = [best_contexts(work, rows, candidates)]
            if option.inputs and plan.EXPECTED_SIZE in choices[0]:
                choices.append(best_contexts(work, rows, candidates[1:]))
            for contexts in choices:
                whole = option._replace(contexts=contexts)
                is_judged = len(options) * len(choices) > 1
                size = 8 * len(work.encode(whole, rows, tokens)) if is_judged else 0
                tried.append((size + _other_bits(whole, codes), whole, codes))
        best = min(tried, key=lambda each: each[0])
        if best[1][:-1] != tried[-1][1][:-1]:
            work.predict(slot, *best[1:])
        return best[1]


def _other_bits(tried: Plan, codes: Codes) -> float:
    """Return about what a plan's dictionary takes, and what its slowness is worth."""
    # A decoder must wait for the filter before it can pick a table by the filter's doubt.
    waits = 1 + (plan.EXPECTED_SIZE in tried.contexts) if tried.inputs else 0
    gaps = () if codes.dictionary is None else np.frexp(np.diff(codes.dictionary))[1]
    return waits * _GAIN_OF_A_FILTER * len(codes.codes) + float(np.sum(gaps)) + len(gaps)
