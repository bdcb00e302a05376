"""The brake controllers."""
