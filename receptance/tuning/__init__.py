"""Controllers that give the least response for a force, and stay robust over a range of stiffness."""
