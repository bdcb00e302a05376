"""Bounds on the states that a system can reach, as code that is traced into a robust filter's routines."""
