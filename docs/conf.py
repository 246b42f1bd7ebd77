"""Sphinx's settings. `make docs` builds the site into _build/html."""

import re
import subprocess
import sys
from pathlib import Path

import tilemcast_env

project = "tilemcast-env"
release = tilemcast_env.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # so that formulas need no network
]
exclude_patterns = ["_build"]
default_role = "code"
smartquotes = False  # they would turn the -- of an option into a dash

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebook holds its outputs, and a test runs it
nb_render_markdown_format = "myst"

# Members that only the benchmark or a library calls.
INTERNAL = "world, worlds, plain_envs, scene, spec, has_default_reward, set_wrapper_attr, forward"
autodoc_default_options = {"members": True, "exclude-members": INTERNAL}
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
add_module_names = False
napoleon_use_ivar = True
copybutton_exclude = ".gp, .go"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # a browser cannot fetch those from a local file


def write_commands(app):
    """The reference of the commands, from their own help."""
    typer = [sys.executable, "-m", "typer", "tilemcast_agents.cli.app", "utils", "docs"]
    page = subprocess.check_output([*typer, "--name", "tilemcast"], text=True)
    page = re.sub(r"^Example: (.*)", r"```sh\n\1\n```", page, flags=re.MULTILINE)
    target = Path(app.srcdir, "_build", "commands.md")
    target.parent.mkdir(exist_ok=True)
    target.write_text(page[page.index("\n## ") :], encoding="utf-8")


def setup(app):
    app.connect("builder-inited", write_commands)
