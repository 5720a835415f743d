"""The controller: it measures, designs, closes the loop and logs."""
