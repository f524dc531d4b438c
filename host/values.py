"""A core's parameters, state and weights in the modeller's terms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..neuron_models.errors import InputError, located, unknown, whole_number
from ..neuron_models.expressions import variables_in
from ..neuron_models.network import Population, as_numbers, per_neuron
from ..neuron_models.quantise import QuantisedNetwork, encode_values
from ..neuron_models.times import Time, whole_steps
from ..protocol.image import check_delay
from ..protocol.layout import Region
from ..protocol.packets import WORD, Words
from .memory import CoreMemory
from .spikes import Integers

ProjectionName = int | tuple[str, str]
"""A projection's place in the network, or its source and target if no other shares them."""
Write = tuple[Region, int, Words]


def indices(name: str, chosen: ArrayLike | None, size: int) -> Integers:
    """`chosen` as an array of indices below `size`; None means all."""
    if chosen is None:
        return np.arange(size)
    array = np.ravel(as_numbers(name, chosen))
    wrong = (array < 0) | (array >= size) | (array != np.floor(array))
    if wrong.any():
        raise InputError(f"there is no {name} {array[wrong][0]:g}. Use 0 to {size - 1}.")
    return array.astype(np.int64)


class CoreValues:
    """Reads values, and works out the writes that would change them."""

    def __init__(self, memory: CoreMemory) -> None:
        self._memory = memory
        self._spec, self._layout = memory.spec, memory.layout
        self._quantised: QuantisedNetwork | None = None
        self._populations: dict[str, Population] = {}

    def remember(self, quantised: QuantisedNetwork | None) -> None:
        """Keep the network, since a core holds a time constant only as a derived coefficient."""
        self._quantised = quantised
        self._populations = dict(quantised.network.populations) if quantised else {}

    def get(self, population: str, variable: str) -> NDArray[np.float64]:
        index = self._spec.index_of(population)
        regions, known = self._layout.variables[index], self._populations.get(population)
        if variable not in regions and known and variable in known.values:
            return known.values[variable].copy()
        held = self._spec.populations[index].variable(variable).format
        return held.decode(held.from_bits(self._memory.read(regions[variable])))

    def set(
        self, population: str, variable: str, values: ArrayLike, neurons: ArrayLike | None
    ) -> list[Write]:
        index = self._spec.index_of(population)
        target = self._spec.populations[index]
        with located(f"population {population!r}"):
            chosen = indices("neuron", neurons, target.size)
            exact = per_neuron(variable, values, len(chosen))
            if self._quantised is None or target.graph is None:
                codes = np.zeros(target.size, np.int64)
                codes[chosen] = target.variable(variable).format.encode(exact, variable)
                self._check_underived(index)
                changed = {variable: codes}
            else:
                changed = self._encode(self._quantised, population, variable, chosen, exact)
        return [
            (
                self._layout.variables[index][name],
                int(run[0]),
                target.variable(name).format.to_bits(codes[run]),
            )
            for name, codes in changed.items()
            for run in _runs(np.unique(chosen))
        ]

    def weights(self, projection: ProjectionName) -> NDArray[np.float64]:
        index = self._find(projection)
        banks = [self._memory.read(region) for region in self._layout.banks[index]]
        packing = self._layout.packings[index]
        return packing.format.decode(packing.unpack(banks, self._shape(index)))

    def set_weight(
        self, projection: ProjectionName, source: int, target: int, weight: float
    ) -> list[Write]:
        index = self._find(projection)
        packing, (sources, targets) = self._layout.packings[index], self._shape(index)
        code = packing.format.encode(per_neuron("the weight", weight, 1)[0], "the weight")
        bank, row, lane = packing.locate(
            whole_number("source", source, 0, sources - 1),
            whole_number("target", target, 0, targets - 1),
        )
        region, offset = self._layout.banks[index][bank], row * packing.columns
        codes = packing.unpack_rows(self._memory.read(region, offset, packing.columns))
        codes[0, lane] = code
        return [(region, offset, packing.pack_rows(codes))]

    def set_delay(self, projection: ProjectionName, delay: Time) -> list[Write]:
        index = self._find(projection)
        steps = whole_steps("delay", delay, self._spec.dt)
        check_delay(steps, self._spec.projections[index])
        return [(self._layout.delays[index], 0, np.array([steps], WORD))]

    def _encode(
        self,
        quantised: QuantisedNetwork,
        name: str,
        variable: str,
        chosen: Integers,
        exact: NDArray[np.float64],
    ) -> dict[str, Integers]:
        """The codes of `variable` and of all that is worked out from it."""
        population, lowered = self._populations[name], quantised.populations[name]
        if variable not in population.values:
            raise unknown("variable", variable, population.values)
        held, values = population.format_of(variable), population.values[variable].copy()
        values[chosen] = held.decode(held.encode(exact, variable))
        population = replace(population, values=population.values | {variable: values})
        codes = encode_values(lowered.graph, lowered.precomputed, population)
        self._populations[name] = population
        derived = [key for key, how in lowered.precomputed.items() if variable in variables_in(how)]
        return {key: codes[key] for key in (variable, *derived) if key in codes}

    def _check_underived(self, index: int) -> None:
        graph = self._spec.populations[index].graph
        if graph and any(item.name.startswith("_") for item in graph.parameters):
            raise InputError(
                "some of its parameters are worked out from others, and an image does not say "
                "how. Load the network itself before changing values."
            )

    def _find(self, projection: ProjectionName) -> int:
        pairs = [
            (self._spec.names[p.source], self._spec.names[p.target]) for p in self._spec.projections
        ]
        if isinstance(projection, int) and 0 <= projection < len(pairs):
            return projection
        if pairs.count(projection) != 1:  # type: ignore[arg-type]
            listing = "; ".join(f"{index}: {pair}" for index, pair in enumerate(pairs)) or "none"
            raise InputError(
                f"{projection!r} does not name one projection. Use a number or a "
                f"pair from: {listing}."
            )
        return pairs.index(projection)  # type: ignore[arg-type]

    def _shape(self, index: int) -> tuple[int, int]:
        item, populations = self._spec.projections[index], self._spec.populations
        return populations[item.source].size, populations[item.target].size


def _runs(ordered: Integers) -> Iterator[Integers]:
    """Stretches of consecutive numbers."""
    return filter(len, np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1))
