"""What the user touches: command line, scenario file, launcher and reports."""
