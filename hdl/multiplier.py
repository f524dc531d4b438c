"""Pipelined multiplication, with no more than one adder or multiplier block in a cycle."""

from amaranth import Cat, Module, Signal, Value, signed

from .pipeline import registered
from .products import ProductPlan

_Term = tuple[Value, int]
"""A value and the power of two that it is worth."""


def multiply(m: Module, plan: ProductPlan, left: Value, right: Value, name: str) -> Value:
    """The rounded product, `plan.latency` cycles later."""
    if plan.factors is not None:
        product = left
        for step, factor in enumerate(plan.factors):
            product = registered(m, _times(product, factor), f"{name}_factor{step}")
    else:
        lefts = _limbs(m, left, plan.left_limbs, f"{name}_left")
        rights = _limbs(m, right, plan.right_limbs, f"{name}_right")
        terms = [
            (registered(m, a * b, f"{name}_part{i}{j}"), a_power + b_power)
            for i, (a, a_power) in enumerate(lefts)
            for j, (b, b_power) in enumerate(rights)
        ]
        product = _sum(m, terms, name)
    if plan.dropped_bits:
        return registered(m, rounded(product, plan.dropped_bits), f"{name}_rounded")
    return product


def rounded(value: Value, dropped_bits: int) -> Value:
    """To nearest, ties upward. Only the highest dropped bit matters, which shortens the adder."""
    return (value.shift_right(dropped_bits - 1) + 1).shift_right(1)


def _times(value: Value, factor: int) -> Value:
    if factor == -1:
        return -value
    if (factor - 1).bit_count() == 1:
        return _add((value, 0), (value, factor.bit_length() - 1))
    return value.shift_left(factor.bit_length()) - value


def _limbs(m: Module, value: Value, limbs: tuple[range, ...], name: str) -> list[_Term]:
    whole = Signal(signed(limbs[-1].stop), name=name, reset_less=True)
    m.d.sync += whole.eq(value)
    lower = [(whole[limb.start : limb.stop], limb.start) for limb in limbs[:-1]]
    return [*lower, (whole.shift_right(limbs[-1].start), limbs[-1].start)]


def _add(lower: _Term, upper: _Term) -> Value:
    """The sum, in units of the lower term. Bits below the upper term need no adder."""
    (low, low_power), (high, high_power) = lower, upper
    gap = high_power - low_power
    if gap > len(low):
        return low + high.shift_left(gap)
    top = low.shift_right(gap) + high
    joined = Cat(low[:gap], top)
    return joined.as_signed() if top.shape().signed else joined


def _sum(m: Module, terms: list[_Term], name: str) -> Value:
    level = 0
    while len(terms) > 1:
        terms.sort(key=lambda term: term[1])
        pairs = [terms[start : start + 2] for start in range(0, len(terms), 2)]
        terms = [
            (
                registered(
                    m, _add(*pair) if len(pair) == 2 else pair[0][0], f"{name}_sum{level}{i}"
                ),
                pair[0][1],
            )
            for i, pair in enumerate(pairs)
        ]
        level += 1
    return terms[0][0]
