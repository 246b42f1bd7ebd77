"""Networks, written once: torch runs them to learn, and NumPy to play."""
