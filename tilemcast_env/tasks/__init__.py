"""A folder for each task, what several of them share, and `table.py`, which lists them."""
