"""Talking to a core from a computer. Imports neither Amaranth, Brian2 nor Numba."""
