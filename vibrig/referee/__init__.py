"""The referee. Unlike the controller it knows the simulated plant, and judges the design on that."""
