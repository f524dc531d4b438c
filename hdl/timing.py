"""How many clock cycles the core takes. The components are built to these same latencies."""

import numpy as np
from numpy.typing import NDArray

from ..protocol.packets import MAX_PAYLOAD
from ..protocol.spec import CoreSpec, power_of_two
from .products import tree_levels
from .schedule import schedule

RAM_LATENCY = 2
LIST_LATENCY = 2
BANK_LATENCY = LIST_LATENCY + 2 + RAM_LATENCY + 1
"""From a round to its weights: the list, two address registers, the RAM, and merging segments."""
ACCUMULATOR_LATENCY = 2
SPIKE_REGISTER_LATENCY = RAM_LATENCY + 1
INPUT_LATENCY = 3
PROBE_LATENCY = 2
BUSY_LATENCY = 2
REST_CYCLES = 4
SETTLE_CYCLES = 10
"""After a command's last word, until it has reached its RAM."""
_LONGEST_COMMAND = MAX_PAYLOAD + 40

_Cycles = NDArray[np.int64]


def serialiser_has_queue(units: int, stallable: bool) -> bool:
    return units > 1 or stallable


def queue_depth(rows: int) -> int:
    """Of a serialiser's queue, which takes every row of a step."""
    return max(power_of_two(rows), 2)


def serialiser_latency(units: int, stallable: bool) -> int:
    return 5 if serialiser_has_queue(units, stallable) else 1


def report_can_stall(spec: CoreSpec, population: int) -> bool:
    """Whether an earlier population reports in the same phase of a step, and so goes first."""
    is_input = spec.populations[population].graph is None
    return any((other.graph is None) == is_input for other in spec.populations[:population])


def projection_latency(spec: CoreSpec, projection: int) -> int:
    """From a group's last round to its first row of sums."""
    tree = tree_levels(spec.projections[projection].banks)
    return BANK_LATENCY + tree + ACCUMULATOR_LATENCY


_ROW_DELAY = 2
"""From a group's last round to its first row in the population's counter."""


def unit_start(spec: CoreSpec, population: int) -> int:
    """From a row in the population's counter to its stage 0 in the units."""
    lead = [1 - _ROW_DELAY - _slack(spec, k) for k in spec.incoming(population)]
    return max([RAM_LATENCY + 1, *lead])


def round_delay(spec: CoreSpec, projection: int) -> int:
    """How long a projection's rounds are held back so that its sums arrive just in time."""
    target = spec.projections[projection].target
    return _ROW_DELAY + unit_start(spec, target) + _slack(spec, projection)


def _slack(spec: CoreSpec, projection: int) -> int:
    """The stage in which the units need a projection's sums, less the time to make them."""
    target = spec.projections[projection].target
    graph = spec.populations[target].graph
    assert graph is not None
    position = len(graph.stored) + spec.incoming(target).index(projection)
    stage = schedule(graph, spec.multiplier_bits).loads.get(position, 0)
    return stage - projection_latency(spec, projection)


def worst_step_cycles(spec: CoreSpec, *, probing: bool = True) -> int:
    """The cycles of a step in which every spike is due and every neuron fires. None is longer."""
    return _step_cycles(spec, busy=True, probing=probing)


def quiet_step_cycles(spec: CoreSpec) -> int:
    """The cycles of a step with no spike and no probe."""
    return _step_cycles(spec, busy=False, probing=False)


def gap_cycles(spec: CoreSpec) -> int:
    """What to leave between real-time steps: the longest command and an event for each channel."""
    return _LONGEST_COMMAND + 2 * spec.input_channels


def meets_real_time(spec: CoreSpec) -> bool:
    return worst_step_cycles(spec) + gap_cycles(spec) <= spec.cycles_per_step


def _step_cycles(spec: CoreSpec, *, busy: bool, probing: bool) -> int:
    inputs = [k for k, item in enumerate(spec.populations) if item.graph is None]
    neurons = [k for k, item in enumerate(spec.populations) if item.graph is not None]
    phases = (_phase_cycles(spec, phase, busy, probing) for phase in (inputs, neurons) if phase)
    return sum(phases) + 1


def _phase_cycles(spec: CoreSpec, populations: list[int], busy: bool, probing: bool) -> int:
    """From the pulse that starts these populations until the sequencer has seen them finish."""
    ends, arrivals, amounts = [], [], []
    for index in populations:
        population = spec.populations[index]
        times = _group_times(spec, index, busy)
        spikes = np.diff(np.minimum(np.arange(len(times) + 1) * population.lanes, population.size))
        last_row = times[-1] + (population.rows - 1) % population.rows_per_group
        if not busy:
            # Only the item that marks the end of the sweep is left.
            times, spikes = np.array([last_row]), np.array([1])
        if spec.outgoing(index):
            listing = SPIKE_REGISTER_LATENCY + serialiser_latency(population.units, False) + 1
            ends.append(_drained(times + listing, spikes))
        arrivals.append(times + serialiser_latency(population.units, report_can_stall(spec, index)))
        amounts.append(spikes)
        if probing and population.probes:
            arrivals.append(np.array([last_row + PROBE_LATENCY]))
            amounts.append(np.array([2 * population.probes]))
    ends.append(_drained(np.concatenate(arrivals), np.concatenate(amounts)))
    return max(ends) + BUSY_LATENCY


def _group_times(spec: CoreSpec, index: int, busy: bool) -> _Cycles:
    """The cycle in which each group's first row of spikes leaves the population."""
    population = spec.populations[index]
    if population.graph is None:
        return INPUT_LATENCY + np.arange(population.size)
    rounds = [spec.slots(k) for k in spec.incoming(index)] if busy else []
    period = max([population.rows_per_group, *rounds])
    depth = schedule(population.graph, spec.multiplier_bits).depth
    latency = _ROW_DELAY + unit_start(spec, index) + depth + 1
    return np.arange(1, population.groups + 1) * period + latency


def _drained(arrivals: _Cycles, amounts: _Cycles) -> int:
    """The cycle after the last item has left a queue that serves one item in every cycle."""
    order = np.argsort(arrivals)
    from_here_on = np.cumsum(amounts[order][::-1])[::-1]
    return int((arrivals[order] + from_here_on).max())
