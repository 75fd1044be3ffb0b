"""What a search improves. Each objective gives a loss, a value to show, and its exact gradient."""
