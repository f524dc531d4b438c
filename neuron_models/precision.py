"""How many fraction bits each intermediate value needs. `docs/numerics.md` states the rule."""

import math
from collections.abc import Mapping
from fractions import Fraction

from .expressions import CONDITIONS, Expression
from .formats import Format

GUARD_BITS = 2
"""One rounding inside an expression moves its stored result by at most 1/8 of a bit."""

_ENDLESS = 1000
"""Stands for the fraction bits of a number such as 0.1, whose binary digits never end."""


def ceil_log2(value: Fraction) -> int:
    """The least n with 2**n >= `value`, which is positive."""
    guess = value.numerator.bit_length() - value.denominator.bit_length()
    return guess if Fraction(2) ** guess >= value else guess + 1


def needed_fraction_bits(
    nodes: list[Expression], formats: Mapping[str, Format]
) -> dict[Expression, int]:
    """Work back from the stored results. `nodes` has each expression after its operands."""
    magnitude: dict[Expression, Fraction] = {}
    exact: dict[Expression, int] = {}
    finest: dict[Expression, int] = {}
    for node in nodes:
        magnitude[node], exact[node] = _size(node, formats, magnitude, exact)
        if node.kind in ("variable", "store"):
            finest[node] = exact[node]
        else:
            finest[node] = max((finest[operand] for operand in node.operands), default=0)

    needed = dict.fromkeys(nodes, -_ENDLESS)
    for node in reversed(nodes):
        own = needed[node]
        if node.kind == "store":
            wanted = [formats[node.value].fraction_bits]
        elif node.kind in CONDITIONS:
            wanted = [finest[node] + GUARD_BITS] * len(node.operands)
        elif node.kind == "multiply":
            gains = (magnitude[other] or Fraction(1) for other in reversed(node.operands))
            wanted = [own + GUARD_BITS + ceil_log2(gain) for gain in gains]
        elif node.kind in ("add", "subtract"):
            both_rounded = all(exact[operand] > own for operand in node.operands)
            wanted = [own + GUARD_BITS * both_rounded] * 2
        else:
            wanted = [own] * len(node.operands)
        for operand, bits in zip(node.operands, wanted, strict=True):
            needed[operand] = max(needed[operand], bits)
    return needed


def _size(
    node: Expression,
    formats: Mapping[str, Format],
    magnitude: dict[Expression, Fraction],
    exact: dict[Expression, int],
) -> tuple[Fraction, int]:
    """A bound on the node's size, and its fraction bits if nothing were rounded."""
    if node.kind in ("variable", "store"):
        held = formats[node.value]
        return max(-held.lowest, held.highest) / Fraction(
            2
        ) ** held.fraction_bits, held.fraction_bits
    if node.kind == "number":
        denominator = node.value.denominator
        is_binary = denominator.bit_count() == 1
        return abs(node.value), denominator.bit_length() - 1 if is_binary else _ENDLESS
    if node.kind in CONDITIONS:
        return Fraction(1), 0
    sizes = [magnitude[operand] for operand in node.operands[-2:]]
    bits = [exact[operand] for operand in node.operands[-2:]]
    if node.kind == "multiply":
        return math.prod(sizes, start=Fraction(1)), sum(bits)
    return max(sizes) if node.kind == "select" else sum(sizes, Fraction(0)), max(bits)
