"""Tasks x algorithms x scenarios x seeds, on local processes or a Dask cluster."""
