"""Settings of the manual. Build it in the repository's root, as CONTRIBUTING.md describes.

The source folder is that root, so that a relative link between a page and a notebook works both in
the repository and in the built manual.
"""

from pathlib import Path

import ccilc_control

project = "ccilc_control"
author = "The ccilc_control developers"
release = version = ccilc_control.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "**/.*", "build", "docs/_*"]
templates_path = [str(Path(__file__).resolve().parent / "_templates")]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
# The notebooks are stored with their results, and the tests run them.
nb_execution_mode = "off"
# Widgets need a running kernel, and their scripts would come from the network.
nb_ipywidgets_js = {}

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries = False
# Quotes in docstrings are those of Python strings.
smartquotes = False

html_theme = "sphinx_rtd_theme"
html_theme_options = {"navigation_depth": 2}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_additional_pages = {"index": "start.html"}
html_show_copyright = html_show_sourcelink = html_copy_source = False
