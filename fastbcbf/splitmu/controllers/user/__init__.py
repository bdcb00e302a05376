"""Brake controllers that users write in plain scalar Python."""
