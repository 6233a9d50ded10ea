"""Physical properties as smooth expressions, for numbers and Pyomo variables alike. All in SI."""
