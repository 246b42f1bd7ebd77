"""Pictures and text. Matplotlib is imported only when something is drawn."""
