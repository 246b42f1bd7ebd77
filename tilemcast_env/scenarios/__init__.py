"""Validated settings, view and channel models, and the frames that a seed gives."""
