"""Spells an operation graph as Python statements on 64-bit integers, for Numba to compile.

Only integers and names made here reach the text; nothing that a user wrote does.
"""

from collections.abc import Callable, Iterable

from ..neuron_models.graph import Graph, Operation

_TEMPLATES = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "shift": "{0} << {value}",
    "round": "(({0} >> min({value} - 1, 63)) + 1) >> 1",
    "saturate": "min(max({0}, {low}), {high})",
    "less": "int64({0} < {1})",
    "less_equal": "int64({0} <= {1})",
    "equal": "int64({0} == {1})",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "not": "{0} ^ 1",
    "select": "{1} if {0} else {2}",
    "constant": "int64({value})",
}
_NARROW_BITS = 32
"""Processors multiply operands this narrow several times as fast as wider ones."""


def statements(graph: Graph, results: Iterable[int], load: Callable[[int], str]) -> list[str]:
    """Statements that leave operation k in `xk`, for each of `results`."""
    needed = set(results)
    for index in reversed(range(len(graph.operations))):
        if index in needed:
            needed.update(graph.operations[index].operands)
    lines = []
    for index in sorted(needed):
        operation = graph.operations[index]
        if operation.kind == "load":
            text = f"int64({load(operation.value)})"
        elif operation.kind == "multiply":
            text = _product(graph, operation)
        else:
            numbers = {key: int(getattr(operation, key)) for key in ("value", "low", "high")}
            text = _TEMPLATES[operation.kind].format(
                *(f"x{int(k)}" for k in operation.operands), **numbers
            )
        lines.append(f"x{index} = {text}")
    return lines


def _product(graph: Graph, operation: Operation) -> str:
    """The exact, rounded product, although it may need more than 64 bits before it is rounded.

    The wider operand is taken a limb at a time from its low end, and each limb's bits are shifted
    out before the next is added. Once no shift is left, overflow is harmless: the result fits.
    """
    narrow, wide = sorted(operation.operands, key=lambda index: graph.operations[index].width)
    narrow_bits, wide_bits = graph.operations[narrow].width, graph.operations[wide].width
    factor, rest = _narrowed(f"x{int(narrow)}", narrow_bits), f"x{int(wide)}"
    shift, carry = int(operation.value), ""
    while shift and wide_bits + narrow_bits > 64 - bool(carry):
        limb = min(shift, _NARROW_BITS - 1, max(63 - narrow_bits, 1))
        half = f" + {1 << (shift - 1)}" if limb == shift else ""
        carry = f" + ((({rest} & {(1 << limb) - 1}) * {factor}{carry}{half}) >> {limb})"
        rest, wide_bits, shift = f"({rest} >> {limb})", max(wide_bits - limb, 1), shift - limb
    total = f"{_narrowed(rest, wide_bits)} * {factor}{carry}"
    if shift > 62:
        return f"((({total}) >> {min(shift - 1, 63)}) + 1) >> 1"
    return f"({total} + {1 << (shift - 1)}) >> {shift}" if shift else total


def _narrowed(text: str, bits: int) -> str:
    return f"int64(int32({text}))" if bits <= _NARROW_BITS else text
