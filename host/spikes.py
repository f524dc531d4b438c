"""Spikes as arrays, and as the CSV file that `run` writes."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ..neuron_models.errors import unknown
from ..neuron_models.files import PathLike, replacing
from ..neuron_models.tables import format_table, inert
from ..protocol.records import COUNT, NEURON, POPULATION, spike_word

Integers = NDArray[np.int64]
_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class Spikes:
    """One entry for each spike, sorted by step, then by population, then by neuron."""

    dt: Fraction
    names: tuple[str, ...]
    """The populations that `population` indexes."""
    step: Integers
    population: Integers
    neuron: Integers

    @classmethod
    def from_words(
        cls, dt: Fraction, names: Sequence[str], step: Integers, words: NDArray[np.integer]
    ) -> "Spikes":
        """From spike words in any order, with the step of each."""
        origin = step[0] if len(step) else 0
        keys = np.sort((step - origin) << COUNT.width | words)
        step = (keys >> COUNT.width) + origin
        return cls(dt, tuple(names), step, POPULATION.of(keys), NEURON.of(keys))

    def __len__(self) -> int:
        return len(self.step)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Spikes)
            and (self.dt, self.names) == (other.dt, other.names)
            and np.array_equal(self.step, other.step)
            and np.array_equal(self.words, other.words)
        )

    @property
    def time_ms(self) -> NDArray[np.float64]:
        """The start of each spike's step."""
        return self.step * float(self.dt.numerator) / self.dt.denominator

    @property
    def words(self) -> Integers:
        """One number for each spike that stands for its population and neuron."""
        return np.asarray(spike_word(self.population, self.neuron))

    def of(self, population: str) -> "Spikes":
        if population not in self.names:
            raise unknown("population", population, self.names)
        return self.where(self.population == self.names.index(population))

    def where(self, keep: NDArray[np.bool_]) -> "Spikes":
        return Spikes(
            self.dt, self.names, self.step[keep], self.population[keep], self.neuron[keep]
        )

    def without_repeats(self) -> "Spikes":
        keep = np.ones(len(self), bool)
        keep[1:] = (np.diff(self.step) != 0) | (np.diff(self.words) != 0)
        return self.where(keep)

    def write_csv(self, path: PathLike) -> None:
        """Write `time_ms,population,neuron`, sorted by those columns."""
        by_name = np.argsort(np.argsort(np.array(self.names)))
        order = np.lexsort((self.neuron, by_name[self.population], self.step))
        cells = [format_table([inert(name)], []).rstrip("\n") for name in self.names]
        time_ms = self.time_ms
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            file.write("time_ms,population,neuron\n")
            for start in range(0, len(order), _ROWS_AT_ONCE):
                rows = order[start : start + _ROWS_AT_ONCE]
                columns = (
                    array[rows].tolist() for array in (time_ms, self.population, self.neuron)
                )
                file.writelines(f"{t},{cells[p]},{n}\n" for t, p, n in zip(*columns, strict=True))
