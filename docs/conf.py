"""Sphinx's settings. `sphinx-build -W docs build/site` makes the site, which works from disk with no network."""

import re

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
html_static_path = html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False


def add_navigation(app, page, source):
    """Make the sidebar from the index's table, so that the index also reads well as a plain file."""
    if page != "index":
        return
    for step, links in re.findall(r"^\| (.+?) \| (.*\.md.*) \|$", source[0], re.M):
        pages = "\n".join(re.findall(r"\(([\w-]+)\.md\)", links))
        source[0] += f"\n```{{toctree}}\n:caption: {step}\n:hidden:\n{pages}\n```\n"


def link_the_overview(app, page, source):
    """Link each name in the reference's opening table to its entry."""
    if page == "api":
        source[0] = re.sub(r"(?<=[|,] )`([\w.]+)`(?=, `| \|)", r"{py:obj}`\1 <harness.\1>`", source[0])


def hide_private_fields(app, what, name, thing, options, signature, returns):
    """A class with private fields is a result, which users do not construct."""
    return ("", None) if what == "class" and re.search(r"[( ]_\w", signature or "") else None


def hide_inner_members(app, what, name, member, skip, options):
    """A plugin constructs the classes of `harness.plugin`, and their methods are for the core."""
    return True if what == "class" and app.env.temp_data.get("autodoc:module") == "harness.plugin" else None


def setup(app):
    app.connect("autodoc-skip-member", hide_inner_members)
    app.connect("source-read", link_the_overview)
    app.connect("autodoc-process-signature", hide_private_fields)
    app.connect("source-read", add_navigation)
