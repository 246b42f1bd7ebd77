"""Gymnasium environments for multicast of tiled 360-degree video."""
