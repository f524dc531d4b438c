"""Shells that carry the packet port over a UART, Ethernet or an AXI bus."""
