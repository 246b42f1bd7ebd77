"""The paired benchmark, its statistics and plots, and the paper's figures."""
