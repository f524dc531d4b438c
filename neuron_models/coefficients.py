"""Gathers each product's constants, and its divisions by parameters, into one coefficient."""

from collections.abc import Collection
from fractions import Fraction

from .errors import InputError
from .expressions import Expression, make, number, product, variables_in
from .step import Step


def gather_coefficients(step: Step, parameters: Collection[str]) -> Step:
    """Rewrite every product as its varying factors, left to right, times one coefficient.

    A coefficient that divides by parameters becomes a "precomputed" leaf, which the host works
    out for each neuron, so that the hardware never divides.
    """
    gathered: dict[Expression, Expression] = {}
    for node in step.nodes:
        if node.kind not in ("multiply", "divide"):
            operands = (gathered[operand] for operand in node.operands)
            gathered[node] = make(node.kind, *operands, value=node.value)
            continue
        constant, factors, divisors = _factorise(node)
        terms = [gathered[factor] for factor in factors]
        if divisors:
            _check_divisors(divisors, parameters)
            coefficient = make("divide", number(constant), product(divisors))
            terms.append(make("precomputed", value=coefficient))
        elif constant != 1:
            terms.append(number(constant))
        gathered[node] = product(terms) if constant else number(0)
    return step.mapped(gathered)


def _factorise(root: Expression) -> tuple[Fraction, list[Expression], list[Expression]]:
    constant = Fraction(1)
    factors: list[Expression] = []
    divisors: list[Expression] = []
    pending = [(root, False)]
    while pending:
        node, inverted = pending.pop()
        if node.kind in ("multiply", "divide"):
            left, right = node.operands
            pending += [(right, inverted != (node.kind == "divide")), (left, inverted)]
        elif node.kind != "number":
            (divisors if inverted else factors).append(node)
        elif inverted and not node.value:
            raise InputError("an equation divides by zero.")
        else:
            constant *= 1 / node.value if inverted else node.value
    return constant, factors, divisors


def _check_divisors(divisors: list[Expression], parameters: Collection[str]) -> None:
    for name in variables_in(*divisors):
        if name not in parameters:
            what = "a projection's input" if name.startswith("_") else name
            raise InputError(
                f"an equation divides by {what}, which changes during a run. "
                "Divide only by numbers and parameters."
            )
