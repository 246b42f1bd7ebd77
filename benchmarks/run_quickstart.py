"""Run the quickstart in a scratch folder, and store its outputs in the notebook."""

import tempfile
from pathlib import Path

import nbclient
import nbformat

NOTEBOOK = Path(__file__).parents[1] / "docs" / "start" / "quickstart.ipynb"

notebook = nbformat.read(NOTEBOOK, as_version=4)
with tempfile.TemporaryDirectory() as folder:
    nbclient.execute(notebook, cwd=folder, record_timing=False, coalesce_streams=True)
for cell in notebook.cells:
    if cell.cell_type == "code":  # a progress bar leaves an empty output
        cell.outputs = [one for one in cell.outputs if one.get("data") != {"text/plain": ""}]
nbformat.write(notebook, NOTEBOOK)
