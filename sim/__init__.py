"""The twin, the Verilator runner, the Brian2 reference and their comparison."""
