"""What the routes and commands do, with no HTTP in it."""
