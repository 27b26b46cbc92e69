"""Settings for Sphinx. From the project's root: ``sphinx-build -W docs build/manual``."""

from pygments.lexers import TextLexer

import markovrel

project = "markovrel"
release = markovrel.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["examples"]

# Links to headings are spelt as in plain Markdown, and are checked.
myst_heading_anchors = 3
smartquotes = False

# In a docstring, a name in single backticks links to its entry; an argument has none.
default_role = "any"
suppress_warnings = ["ref.any"]
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

html_theme = "furo"
html_title = f"markovrel {release}"
html_show_copyright = False
html_copy_source = False


def setup(app):
    app.add_lexer("csv", TextLexer)
