"""The true hardware as a scenario describes it: structure, actuators, sensors and loads."""
