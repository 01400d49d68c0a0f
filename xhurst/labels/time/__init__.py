"""The time axis: its stamps, order and gaps, and durations as counts of samples."""
