"""Field mode: a solar cell measured at the press of a button, with no host."""
