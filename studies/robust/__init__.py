"""Robust filters on four small systems. `python -m studies.robust` measures what docs/evidence.md says of them."""
