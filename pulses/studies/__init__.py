"""A pulse or a prediction over a range of conditions."""
