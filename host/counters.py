"""What a core and its link have counted."""

from dataclasses import dataclass

_PROBLEMS = {
    "late_steps": "steps ended late. Give the core more units, lanes or banks.",
    "lost_records": "spike and probe words were lost. Use a faster or cleaner link.",
    "late_events": "input events arrived late and joined a later step. Send them earlier.",
    "merged_events": "input events were merged with another for the same channel and step.",
    "dropped_events": "input events were dropped by the core.",
    "watchdog_trips": "times the watchdog stopped the core.",
}


@dataclass(frozen=True)
class Counters:
    """Since the last load or reset. `docs/protocol.md` describes those that the core keeps."""

    step: int
    last_step_cycles: int
    longest_step_cycles: int
    """Zero on the twin, which has no clock."""
    late_steps: int
    dropped_records: int
    late_events: int
    merged_events: int
    dropped_events: int
    bad_packets: int
    watchdog_trips: int
    saturations: dict[str, dict[str, int]]
    """By population and variable."""
    lost_records: int
    """Spike and probe words that never arrived, whether the core or the link dropped them."""
    retries: int
    """Commands sent again since the device was opened."""
    damaged_packets: int

    def problems(self) -> list[str]:
        """A sentence for each thing that was lost, late or clipped."""
        saturated = [
            f"{variable} of {population!r} saturated in {count:,} updates. If that matters, give "
            "it a format with more integer bits."
            for population, counts in self.saturations.items()
            for variable, count in counts.items()
            if count
        ]
        counted = ((getattr(self, name), text) for name, text in _PROBLEMS.items())
        return saturated + [f"{count:,} {text}" for count, text in counted if count]
