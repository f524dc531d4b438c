"""RAM in the one form that every FPGA tool infers: one write port, one clocked read port."""

from amaranth import Module, Signal, Value
from amaranth.lib.memory import Memory

from .pipeline import registered

UNINITIALISED = "spikefab_uninitialised"
"""Marks a memory whose initial contents `to_verilog` leaves out."""


class Ram:
    """`read_data` is valid one cycle after `read_enable`, and holds until the next read.

    It starts undefined, and a read of the row being written gives undefined data.
    """

    def __init__(self, m: Module, name: str, *, width: int, depth: int) -> None:
        self._m = m
        self._name = name
        attributes = {UNINITIALISED: 1, "no_rw_check": 1}
        # Amaranth gives a single row no address, which other tools then take for a register.
        memory = Memory(shape=width, depth=max(depth, 2), init=[], attrs=attributes)
        # Amaranth spells out every initial bit, which takes a minute for a large matrix and
        # stalls synthesis: https://github.com/amaranth-lang/amaranth/issues/1522
        memory.init._raw.clear()
        m.submodules[name] = memory
        self._writer = memory.write_port()
        self._reader = memory.read_port()
        self.read_data: Signal = self._reader.data

    def write(self, enable: Value, row: Value, data: Value) -> None:
        port = self._writer
        self._m.d.comb += [port.en.eq(enable), port.addr.eq(row), port.data.eq(data)]

    def read(self, enable: Value, row: Value) -> Signal:
        self._m.d.comb += [self._reader.en.eq(enable), self._reader.addr.eq(row)]
        return self.read_data

    def read_registered(self, enable: Value, row: Value) -> Signal:
        """The row, `RAM_LATENCY` cycles later. A block RAM's output is too slow to feed logic."""
        return registered(self._m, self.read(enable, row), f"{self._name}_word")
