"""Records: what a digitiser delivers, the simulated one, and what a record says of itself."""
