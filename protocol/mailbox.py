"""The AXI4-Lite registers through which a processor exchanges packets with a core."""

from enum import IntEnum

IDENTITY = 0x5346_4231
"""The letters SFB1."""
ADDRESS_BITS = 12
"""The registers repeat every 4 KiB."""
QUEUE_WORDS = 512
WINDOW_BYTES = 0x400


class Address(IntEnum):
    IDENTITY = 0x000
    """Read: `IDENTITY`."""
    STATUS = 0x004
    """Read: the bits of `StatusBit`."""
    FREE = 0x008
    """Read: words that the queue to the core can take."""
    INTERRUPT = 0x00C
    """Read and write: 1 to hold `irq` high while a word is waiting."""
    DISCARD = 0x010
    """Write: forget the packet that has been partly written."""
    PUSH_LAST = 0x014
    """Write: the final word of a packet."""
    PUSH = 0x400
    """Write, anywhere in `WINDOW_BYTES` so that bursts work: any other word of a packet."""
    POP = 0x800
    """Read, anywhere in `WINDOW_BYTES`: the next word from the core, or 0 if there is none."""


class StatusBit(IntEnum):
    WAITING = 0
    """The rest of a whole packet can be read."""
    MID_PACKET = 1
    """Some of that packet has been read already."""
