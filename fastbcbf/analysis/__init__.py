"""Statistics of results, for any model."""
