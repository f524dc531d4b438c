"""Packets, registers, the core spec and the memory layout, for hardware, twin and host."""
