"""The points that the solver starts from."""
