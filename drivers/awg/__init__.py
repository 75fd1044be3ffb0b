"""AWG drivers, one file per model, and the VISA link under them."""
