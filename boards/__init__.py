"""Fitting a core to an FPGA."""
