"""The report, plots and words."""
