"""Pictures. Imported only when something is drawn."""
