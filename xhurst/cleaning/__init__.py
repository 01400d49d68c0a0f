"""Take out what would distort H: seasons and trends, spikes and jumps, and fill codes."""
