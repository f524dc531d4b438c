"""What the cocotb benches share."""

from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, Timer


class Part:
    """The ports of one component of a `SideBySide`. Reading an unknown bit is an error."""

    def __init__(self, dut, name):
        self._dut, self._name = dut, name

    def set(self, **values):
        for port, value in values.items():
            # Verilog has no ports without bits.
            if (handle := getattr(self._dut, f"{self._name}_{port}", None)) is not None:
                handle.value = int(value) % (1 << len(handle))

    def get(self, port, signed=False):
        handle = getattr(self._dut, f"{self._name}_{port}", None)
        value = 0 if handle is None else int(handle.value)
        return value - (1 << len(handle)) if signed and value >> len(handle) - 1 else value

    async def settle(self):
        await Timer(1, "ns")

    async def cycle(self):
        """Inputs set before this are taken at a rising edge, and outputs are then steady."""
        await FallingEdge(self._dut.clk)


async def start(dut):
    Clock(dut.clk, 10, "ns").start()
    if hasattr(dut, "rst"):
        dut.rst.value = 1
        await ClockCycles(dut.clk, 2)
        dut.rst.value = 0
    await FallingEdge(dut.clk)


async def fails(check):
    try:
        await check
    except AssertionError:
        return True
    return False
