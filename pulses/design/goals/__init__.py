"""One module per goal: where its search starts, and how its result is judged."""
