"""What the vehicle adds to the report and the terminal."""
