"""From a wanted field to the drive that makes it, within the limits."""
