"""Sphinx's settings. `sphinx-build -W docs build/site` makes the site, which works from disk with no network."""

from harness import __version__

project = "Selective-prediction harness"
version = release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
# Docstrings mark code with single backticks, as the pages do.
default_role = "literal"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_title = project
html_show_copyright = html_copy_source = False
