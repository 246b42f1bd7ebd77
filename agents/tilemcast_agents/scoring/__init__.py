"""Playing policies and computing their results. Nothing here formats a table or draws."""
