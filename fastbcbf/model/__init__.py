"""What a study needs of a model: its declarations, and a way to run a batch of cases."""
