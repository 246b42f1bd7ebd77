"""Tiles, groups, the power rule and the optimum: arrays in, arrays out."""
