"""The core as Amaranth components, and the arithmetic of its timing."""
