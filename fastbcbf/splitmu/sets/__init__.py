"""The sets of a backup pair, their sizes, and where the pair is valid."""
