"""Anything that maps observations to actions."""
