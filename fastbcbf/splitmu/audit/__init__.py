"""What `verify` checks on the vehicle, beyond what it checks on any model."""
