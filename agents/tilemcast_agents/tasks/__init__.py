"""A folder for each task, with its references, figures and networks. `table.py` lists them."""
