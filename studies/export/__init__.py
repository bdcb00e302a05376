"""Measurements of exported C: against Python, in closed loops, and on a Cortex-M4F."""
