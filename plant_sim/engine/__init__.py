"""What moves the hardware through a run: the clock, and the simulation that it drives."""
