"""The brush plant against a multi-body car that was not written here."""
