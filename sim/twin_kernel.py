"""Writes the twin's inner loop for one core, and has Numba compile and cache it."""

import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from textwrap import indent

from ..neuron_models.graph import Graph
from ..protocol import records
from ..protocol.spec import CoreSpec, ceil_div
from .cache import cached_folder
from .twin_arena import BLOCK, TwinLayout
from .twin_arithmetic import statements

Kernel = Callable[..., tuple[int, int]]
"""(steps, first stamp, out, cells, sums, weights, books) to (steps run, words put in `out`)."""

_PRELUDE = '''\
from numba import int32, int64, njit, types
from numba.extending import intrinsic


@intrinsic
def prefer_wide_vectors(typing_context):
    """LLVM keeps to 256 bits on processors that have 512, unless the function asks."""

    def generate(context, builder, signature, arguments):
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate

'''
_DECORATOR = "@njit(cache=True, nogil=True, _nrt=False)"
_ARRAYS = "cells, sums, weights, books"


def load_kernel(spec: CoreSpec, layout: TwinLayout) -> Kernel:
    source = _KernelWriter(spec, layout).source()
    folder = cached_folder("twin", source, lambda scratch: _write(scratch, source))
    name = f"spikefab_twin_{folder.name}"
    if name not in sys.modules:
        module_spec = importlib.util.spec_from_file_location(name, folder / "kernel.py")
        assert module_spec is not None and module_spec.loader is not None
        module = importlib.util.module_from_spec(module_spec)
        module_spec.loader.exec_module(module)
        sys.modules[name] = module
    kernel: Kernel = sys.modules[name].run
    return kernel


def _write(folder: Path, source: str) -> None:
    (folder / "kernel.py").write_text(source)


def _block(head: str, body: list[str]) -> str:
    return f"{head}:\n" + indent("\n".join(body), "    ")


class _KernelWriter:
    def __init__(self, spec: CoreSpec, layout: TwinLayout) -> None:
        self._spec = spec
        self._cells, self._books = layout.cells, layout.books
        self._layout = layout

    def source(self) -> str:
        spec = self._spec
        neurons = {k: item.graph for k, item in enumerate(spec.populations) if item.graph}
        step = [
            f"if used + {spec.records_per_step + 1} > len(out):\n    return done, used",
            f"out[used] = {records.count_word(records.Tag.STEP, 0)} | (stamp + done) & {records.COUNT.mask}",
            "used += 1",
            "after_stamp = used",
            f"now = books[{self._books['steps']}]",
            *(self._take_inputs(index) for index in spec.inputs),
            *(self._deliver(index) for index in range(len(spec.projections))),
            *(self._update(index, graph) for index, graph in neurons.items()),
            f"books[{self._books['steps']}] = now + 1",
            "used -= used == after_stamp",
        ]
        body = [
            "prefer_wide_vectors()",
            "used = 0",
            _block("for done in range(steps)", step),
            "return steps, used",
        ]
        return (
            f"{_PRELUDE}\n{_DECORATOR}\n"
            + _block(f"def run(steps, stamp, out, {_ARRAYS})", body)
            + "\n"
        )

    def _take_inputs(self, index: int) -> str:
        marks, size = self._cells["variable", index, 0], self._spec.populations[index].size
        clear = _block(f"for n in range({size})", [f"cells[{marks} + n] = 0"])
        return "\n".join(["any_fired = 1", self._list_spikes(index, marks), clear])

    def _deliver(self, index: int) -> str:
        projection = self._spec.projections[index]
        source = projection.source
        sources, targets = (self._spec.populations[k].size for k in (source, projection.target))
        sums, summed = self._layout.sums[index], self._books["summed", index]
        each_target = f"for n in range({targets})"
        return "\n".join(
            [
                _block(f"if books[{summed}]", [_block(each_target, [f"sums[{sums} + n] = 0"])]),
                f"slot = books[{self._books['due', index]}]",
                f"books[{summed}] = books[{self._books['fired_count', source]} + slot]",
                _block(
                    f"for k in range(books[{summed}])",
                    [
                        f"source = cells[{self._cells['fired', source]} + slot * {sources} + k]",
                        f"row = weights[{self._layout.weights[index]} + source * {targets} :]",
                        _block(each_target, [f"sums[{sums} + n] += row[n]"]),
                    ],
                ),
            ]
        )

    def _update(self, index: int, graph: Graph) -> str:
        incoming = self._spec.incoming(index)

        def place(position: int) -> str:
            if position < len(graph.stored):
                return f"cells[{self._cells['variable', index, position]} + n]"
            return f"sums[{self._layout.sums[incoming[position - len(graph.stored)]]} + n]"

        guards = [item.saturations for item in graph.state if item.observed is not None]
        results = [item.updated for item in graph.state] + [k for guard in guards for k in guard]
        body = statements(graph, results, place)
        body += [
            f"{place(position)} = x{item.updated}" for position, item in enumerate(graph.state)
        ]
        body.append(f"any_fired |= x{graph.state[-1].updated}")
        before, after = ["any_fired = 0"], []
        for position, guard in enumerate(guards):
            if guard:
                changed = " | ".join(f"(x{k} != x{graph.operations[k].operands[0]})" for k in guard)
                before.append(f"saturated{position} = 0")
                body.append(f"saturated{position} += {changed}")
                after.append(
                    f"books[{self._books['saturations', index] + position}] += saturated{position}"
                )
        loop = _block(f"for n in range({self._spec.populations[index].size})", body)
        flags = self._cells["variable", index, len(graph.state) - 1]
        return "\n".join(
            [
                self._probe(index, graph, place),
                *before,
                loop,
                *after,
                self._list_spikes(index, flags),
            ]
        )

    def _probe(self, index: int, graph: Graph, place: Callable[[int], str]) -> str:
        observed = list(graph.observable.values())
        probed = self._books["probed", index]
        body = [f"n = books[{probed} + 2 * slot]", f"variable = books[{probed + 1} + 2 * slot]"]
        body += [*statements(graph, observed, place), "value = 0"]
        body += [
            f"value = x{k} if variable == {position} else value"
            for position, k in enumerate(observed)
        ]
        for half in (0, 1):
            bits = f"value >> {half * records.HALF_VALUE.width} & {records.HALF_VALUE.mask}"
            label = records.probe_word(index, 0, half, 0)
            body += [f"out[used] = {label} | slot << {records.SLOT.start} | {bits}", "used += 1"]
        return _block(f"for slot in range(books[{self._books['probes', index]}])", body)

    def _list_spikes(self, index: int, flags: int) -> str:
        size, history = self._spec.populations[index].size, self._layout.history[index]
        record = [
            f"cells[{self._cells['fired', index]} + slot * {size} + count] = block * {BLOCK} + n",
            "count += 1",
            f"out[used] = {records.spike_word(index, 0)} | block * {BLOCK} + n",
            f"used += books[{self._books['report', index]}]",
        ]
        flag = f"cells[{flags} + block * {BLOCK} + n]"
        search = [
            "found = int32(0)",
            _block(f"for n in range({BLOCK})", [f"found = int32(found | {flag})"]),
            _block(
                "if found", [_block(f"for n in range({BLOCK})", [_block(f"if {flag}", record)])]
            ),
        ]
        lines = [
            f"slot = now % {history}",
            "count = 0",
            _block(
                "if any_fired", [_block(f"for block in range({ceil_div(size, BLOCK)})", search)]
            ),
            f"books[{self._books['fired_count', index]} + slot] = count",
        ]
        for k in self._spec.outgoing(index):
            lines.append(
                f"books[{self._books['due', k]}] = (now - books[{self._books['delay', k]}]) % {history}"
            )
        return "\n".join(lines)
