"""Controllers that brake within the grip that the road has."""
