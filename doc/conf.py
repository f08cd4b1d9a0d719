"""Sphinx settings. The build needs no network."""

import skfme

project = "skfme"
author = "The skfme developers"
copyright = "the skfme developers, BSD 3-Clause licence"
release = skfme.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "literal"

autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    # scikit-learn makes these, and their text links to its own site's labels.
    "exclude-members": "set_fit_request, set_score_request",
}
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
    "within_subsection_order": "FileNameSortKey",
}

html_theme = "pydata_sphinx_theme"
html_title = "skfme"
html_show_sourcelink = False
