"""The writer of result files."""
