"""Making envs, looking through their wrappers, and playing episodes in them."""
