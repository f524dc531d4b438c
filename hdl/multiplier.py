"""Pipelined multiplication, with no more than one adder or multiplier block in a cycle."""

from dataclasses import dataclass, replace

from amaranth import Cat, Module, Shape, Signal, Value, signed

from .products import ProductPlan


@dataclass(frozen=True)
class Term:
    """`value`, which lies from `low` to `high`, times 2**`power`."""

    value: Value
    low: int
    high: int
    power: int = 0

    def registered(self, m: Module, name: str) -> "Term":
        """One cycle later, in no more bits than its range needs."""
        register = Signal(Shape.cast(range(self.low, self.high + 1)), name=name, reset_less=True)
        m.d.sync += register.eq(self.value)
        return replace(self, value=register)

    def above(self, power: int) -> "Term":
        """Without the bits that are worth less than 2**`power`."""
        cut = max(power - self.power, 0)
        return Term(
            self.value.shift_right(cut), self.low >> cut, self.high >> cut, self.power + cut
        )


def multiply(m: Module, plan: ProductPlan, left: Term, right: Term, name: str) -> Value:
    """The rounded product, `plan.latency` cycles later."""
    # Rounding looks at one dropped bit, so those below it go as soon as no carry can leave them.
    least = plan.dropped_bits - 1
    if plan.factors is not None:
        product = left
        for step, factor in enumerate(plan.factors):
            kept = least if step == len(plan.factors) - 1 else 0
            product = _times(product, factor, kept).registered(m, f"{name}_factor{step}")
    else:
        lefts = _limbs(m, left, plan.left_limbs, f"{name}_left")
        rights = _limbs(m, right, plan.right_limbs, f"{name}_right")
        terms = [
            _product(a, b).registered(m, f"{name}_part{i}{j}")
            for i, a in enumerate(lefts)
            for j, b in enumerate(rights)
        ]
        product = _sum(m, terms, least, name)
    if not plan.dropped_bits:
        return product.value
    halves = product.above(least)
    rounding = Term(rounded(halves.value, 1), halves.low + 1 >> 1, halves.high + 1 >> 1)
    return rounding.registered(m, f"{name}_rounded").value


def rounded(value: Value, dropped_bits: int) -> Value:
    """To nearest, ties upward. Only the highest dropped bit matters, which shortens the adder."""
    return (value.shift_right(dropped_bits - 1) + 1).shift_right(1)


def _times(term: Term, factor: int, least: int) -> Term:
    if factor == -1:
        return Term(-term.value, -term.high, -term.low).above(least)
    if (factor - 1).bit_count() == 1:
        return _add(term, replace(term, power=factor.bit_length() - 1), least)
    value = term.value.shift_left(factor.bit_length()) - term.value
    return Term(value, term.low * factor, term.high * factor).above(least)


def _limbs(m: Module, term: Term, limbs: tuple[range, ...], name: str) -> list[Term]:
    whole = term.value
    if term.low != term.high:
        whole = Signal(signed(limbs[-1].stop), name=name, reset_less=True)
        m.d.sync += whole.eq(term.value)
    lower = [Term(whole[b.start : b.stop], 0, (1 << len(b)) - 1, b.start) for b in limbs[:-1]]
    return [*lower, replace(term, value=whole).above(limbs[-1].start)]


def _product(a: Term, b: Term) -> Term:
    corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
    return Term(a.value * b.value, min(corners), max(corners), a.power + b.power)


def _add(lower: Term, upper: Term, least: int) -> Term:
    """The sum, less its bits below 2**`least`. Bits below the upper term need no adder."""
    lower = lower.above(min(least, upper.power))
    gap = upper.power - lower.power
    if gap > len(lower.value):
        value = lower.value + upper.value.shift_left(gap)
    else:
        top = lower.value.shift_right(gap) + upper.value
        joined = Cat(lower.value[:gap], top)
        value = joined.as_signed() if top.shape().signed else joined
    low, high = lower.low + (upper.low << gap), lower.high + (upper.high << gap)
    return Term(value, low, high, lower.power).above(least)


def _sum(m: Module, terms: list[Term], least: int, name: str) -> Term:
    level = 0
    while len(terms) > 1:
        terms.sort(key=lambda term: term.power)
        sums = []
        for start in range(0, len(terms), 2):
            total = terms[start]
            if start + 1 < len(terms):
                others = [term.power for term in terms[:start] + terms[start + 2 :]]
                total = _add(total, terms[start + 1], min([least, *others]))
            sums.append(total.registered(m, f"{name}_sum{level}{start // 2}"))
        terms, level = sums, level + 1
    return terms[0]
