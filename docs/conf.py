"""Sphinx configuration."""

import shutil
import tempfile
from pathlib import Path

from sphinx_astropy.conf.v2 import *  # noqa: F403
from sphinx_astropy.conf.v2 import exclude_patterns, html_theme_options, intersphinx_mapping

from specutils_agd import __version__

project = "specutils-agd"
author = "The specutils-agd developers"
copyright = author
version = release = __version__

exclude_patterns = [*exclude_patterns, "_build"]
html_title = f"{project} {release}"
html_logo = html_favicon = None
html_theme_options = {**html_theme_options, "show_toc_level": 2}
plot_html_show_formats = plot_html_show_source_link = False
plot_formats = [("png", 100)]
# The examples write files, which must not land among the sources.
_scratch = tempfile.TemporaryDirectory()
plot_working_directory = _scratch.name
shutil.copytree(Path(__file__).with_name("measured"), Path(_scratch.name, "measured"))
intersphinx_mapping.update(
    specutils=("https://specutils.readthedocs.io/en/stable/", None),
    spectral_cube=("https://spectral-cube.readthedocs.io/en/stable/", None),
)


def _hide_private_constructor(app, what, name, item, *_):
    """Results are made by the package alone, from arguments that are not public."""
    if what == "class" and item.__name__.endswith(("Decomposition", "Training", "Population")):
        return "", None


def setup(app):
    app.connect("autodoc-process-signature", _hide_private_constructor)
