"""The panels of the figures. Each draws from a result file, so any result can be drawn again."""
