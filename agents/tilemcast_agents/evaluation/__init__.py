"""The paired benchmark, the paper's figures and sweeps."""
