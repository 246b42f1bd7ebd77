"""The `tilemcast` command."""
