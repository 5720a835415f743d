"""The simulated hardware, and the wire protocol by which it is reached."""
