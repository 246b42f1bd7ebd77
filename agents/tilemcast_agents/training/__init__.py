"""Training with Stable-Baselines3, and saved runs."""
