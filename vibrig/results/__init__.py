"""The result file: its layout, and how it is filled and read."""
