"""The public functions of a study. Each hands a model, by default the vehicle, to machinery that knows none."""
