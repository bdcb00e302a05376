"""Filters and brake controllers as C, and as FMUs."""
