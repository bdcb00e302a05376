"""The simulated vehicle, with its driver and sensors."""
