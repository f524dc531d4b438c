"""Lowers a step of any model to a graph of fixed-point operations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from .expressions import Expression, variables_in
from .formats import Format
from .graph import Graph, Operation, StateVariable, Variable
from .graph_builder import GraphBuilder
from .precision import ceil_log2, needed_fraction_bits
from .step import Step


def lower(step: Step, formats: Mapping[str, Format], sums: Sequence[str], word: Format) -> Graph:
    """The graph of `step`, whose products have been through `gather_coefficients`.

    `formats` covers every variable, and `sums` names those that projections supply. A constant
    factor gets as many significant bits as `word` has; any other constant must fit `word`.
    """
    used = set(variables_in(*step.nodes)) - set(step.updated) - set(sums)
    parameters = [name for name in formats if name in used]
    lowering = _Lowering(step.nodes, formats, [*step.updated, *parameters, *sums], word)

    updated = {name: lowering.made[node] for name, node in step.updated.items()}
    observed = {name: lowering.made[node] for name, node in step.observed.items()}
    operations, moved = _prune(lowering.builder.operations, [*updated.values(), *observed.values()])
    state = (
        StateVariable(
            name,
            formats[name],
            moved[index],
            moved[observed[name]] if name in observed else None,
            tuple(moved[guard] for guard in lowering.guards.get(name, ()) if guard in moved),
        )
        for name, index in updated.items()
    )
    return Graph(
        operations,
        tuple(state),
        tuple(Variable(name, formats[name]) for name in parameters),
        tuple(Variable(name, formats[name]) for name in sums),
    )


class _Lowering:
    def __init__(
        self,
        nodes: list[Expression],
        formats: Mapping[str, Format],
        inputs: list[str],
        word: Format,
    ) -> None:
        self.builder = GraphBuilder()
        self.made: dict[Expression, int] = {}
        self.guards: dict[str, list[int]] = {}
        self._formats = formats
        self._inputs = inputs
        self._word = word
        self._needed = needed_fraction_bits(nodes, formats)
        for node in nodes:
            # How a number is rounded depends on its use, so each user makes its own.
            if node.kind != "number":
                self.made[node] = self._lower(node)

    def _lower(self, node: Expression) -> int:
        builder = self.builder
        match node.kind, node.operands:
            case "variable", _:
                return builder.load(self._inputs.index(node.value), self._formats[node.value])
            case "store", (value,):
                index = builder.saturate(self._term(value), self._formats[node.value])
                if builder[index].kind == "saturate":
                    self.guards.setdefault(node.value, []).append(index)
                return index
            case "add" | "subtract", (left, right):
                return builder.add(node.kind, self._term(left), self._term(right))
            case "multiply", (left, right):
                return builder.multiply(self._factor(left), self._factor(right), self._needed[node])
            case "less" | "less_equal" | "equal", (left, right):
                return self._compare(node.kind, left, right)
            case "select", (condition, if_true, if_false):
                return builder.select(*map(self._term, (condition, if_true, if_false)))
        return builder.logic(node.kind, *map(self._term, node.operands))

    def _term(self, node: Expression) -> int:
        if node.kind != "number":
            return self.made[node]
        self._check_fit(node.value)
        return self.builder.constant(node.value, self._needed[node])

    def _factor(self, node: Expression) -> int:
        if node.kind != "number":
            return self.made[node]
        fraction_bits = self._word.width - 1 - ceil_log2(abs(node.value))
        return self.builder.constant(node.value, fraction_bits)

    def _compare(self, kind: str, left: Expression, right: Expression) -> int:
        """Against a number, the answer is the one that exact arithmetic would give."""
        if (left.kind == "number") == (right.kind == "number"):
            return self.builder.compare(kind, self._term(left), self._term(right))
        on_left = left.kind == "number"
        limit, varying = (
            (left.value, self.made[right]) if on_left else (right.value, self.made[left])
        )
        self._check_fit(limit)
        fraction_bits = self.builder[varying].fraction_bits
        scaled = limit * Fraction(2) ** fraction_bits
        if kind == "equal" and scaled.denominator != 1:
            return self.builder.code(0, 0)
        code = math.floor(scaled) if on_left == (kind == "less") else math.ceil(scaled)
        bound = self.builder.code(code, fraction_bits)
        return self.builder.compare(kind, *((bound, varying) if on_left else (varying, bound)))

    def _check_fit(self, value: Fraction) -> None:
        # 0 and 1 also serve the flag and the refractory countdown, whatever the format.
        if value not in (0, 1):
            self._word.encode(float(value), "a constant in the model")


def _prune(
    operations: list[Operation], results: list[int]
) -> tuple[tuple[Operation, ...], dict[int, int]]:
    """The operations that `results` depend on, and the new index of each."""
    live = set(results)
    for index in reversed(range(len(operations))):
        if index in live:
            live.update(operations[index].operands)
    moved = {old: new for new, old in enumerate(sorted(live))}
    kept = (
        replace(operations[old], operands=tuple(moved[item] for item in operations[old].operands))
        for old in moved
    )
    return tuple(kept), moved
