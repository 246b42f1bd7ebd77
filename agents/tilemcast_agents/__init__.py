"""Policies, training and the benchmark for tilemcast-env."""
