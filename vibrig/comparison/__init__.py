"""Every family of controllers that suits a scenario, at the same force."""
