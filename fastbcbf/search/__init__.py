"""What chooses its own cases."""
