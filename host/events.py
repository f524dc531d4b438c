"""Events for a network's input channels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..neuron_models.errors import InputError, suggest, warn
from ..neuron_models.files import PathLike
from ..neuron_models.network import Network, as_numbers
from ..neuron_models.tables import Table, read_table
from ..protocol.records import spike_word
from .spikes import Integers, Spikes


@dataclass(frozen=True)
class Events:
    """Times and channels, in any order. Channels count on through the input populations."""

    time_ms: ArrayLike
    channel: ArrayLike
    source: Table | None = field(default=None, repr=False)
    """The file that they came from, so that a message can name the line."""

    def to_spikes(self, network: Network, steps: int) -> Spikes:
        """The spikes of the input populations in a run; says what had to be left out."""
        time_ms = np.ravel(as_numbers("time_ms", self.time_ms))
        channel = np.ravel(as_numbers("channel", self.channel))
        if len(time_ms) != len(channel):
            raise InputError(f"there are {len(time_ms)} times but {len(channel)} channels.")
        inputs = {k: p.size for k, p in enumerate(network.populations.values()) if p.model is None}
        words = channel_words(inputs, channel, self.source)
        step = steps_containing(time_ms, network.dt)
        inside = (step >= 0) & (step < steps)
        if not inside.all():
            warn(
                f"{np.sum(~inside):,} of {len(step):,} input events lie outside the "
                "run and are ignored."
            )
        names = list(network.populations)
        spikes = Spikes.from_words(network.dt, names, step[inside].astype(np.int64), words[inside])
        distinct = spikes.without_repeats()
        if repeats := len(spikes) - len(distinct):
            warn(f"{repeats:,} input events are merged with another of the same channel and step.")
        return distinct


def steps_containing(time_ms: NDArray[np.float64], dt: Fraction) -> NDArray[np.float64]:
    # 0.3 / 0.1 is just under 3 in floating point.
    scaled = time_ms * dt.denominator / dt.numerator
    return np.floor(scaled + 1e-9 + np.abs(scaled) * 1e-15)


def channel_words(
    inputs: Mapping[int, int], channels: NDArray[np.number], source: Table | None = None
) -> Integers:
    """Spike words for channels that count through `inputs`, the size of each by its index."""
    total = sum(inputs.values())
    if total == 0 and len(channels):
        raise InputError(
            "there are events, but the network has no input channels. Add a population "
            'with model = "input".'
        )
    wrong = np.flatnonzero((channels < 0) | (channels >= total) | (channels != np.floor(channels)))
    if len(wrong):
        place = f"{source.place(wrong[0])}: " if source else ""
        raise InputError(
            f"{place}there is no channel {channels[wrong[0]]:g}. Use whole numbers from 0 to "
            f"{total - 1}, or make the input population larger."
        )
    table = [spike_word(index, np.arange(size)) for index, size in inputs.items()]
    return np.concatenate([np.empty(0, np.int64), *table])[channels.astype(np.int64)]


def read_events(path: PathLike) -> Events:
    """Read a CSV file with the columns `time_ms` and `channel`."""
    table = read_table(path)
    columns = []
    for name in ("time_ms", "channel"):
        column = table.find(name)
        if column is None:
            raise InputError(
                f"{path} has no column {name!r}. Its first line must be time_ms,channel. "
                f"{suggest(name, table.header)}"
            )
        columns.append(table.numbers(column))
        if len(misfits := np.flatnonzero(~np.isfinite(columns[-1]))):
            raise InputError(f"{table.place(misfits[0])}: {name} is not finite. Remove the row.")
    return Events(columns[0], columns[1], table)
