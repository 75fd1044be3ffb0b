"""From a solution of the equations to the figures that a physicist reads."""
