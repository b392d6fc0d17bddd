"""Sphinx settings. The build needs no network, and runs every example that it shows."""

import doctest
import logging
import re
import warnings

from docutils import nodes
from scipy import stats
from sphinx.util.logging import getLogger

import cogstats

project = "cogstats"
release = cogstats.__version__
html_theme = "furo"
html_title = "cogstats"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = False
default_role = "py:obj"
exclude_patterns = [
    "_build",
    "templates",
    "sg_execution_times.rst",
    "tutorials/sg_execution_times.rst",
]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
    "matplotlib.sphinxext.plot_directive",
]
templates_path = ["templates"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
plot_formats = [("png", 130)]
plot_html_show_formats = plot_html_show_source_link = False
intersphinx_timeout = 3
intersphinx_mapping = {
    "matplotlib": ("https://matplotlib.org/stable", None),
    "numpy": ("https://numpy.org/doc/stable", None),
    "scipy": ("https://docs.scipy.org/doc/scipy", None),
}
sphinx_gallery_conf = {
    "examples_dirs": "../examples/tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "min_reported_time": 1000,
    "write_computation_times": False,
}
# A tutorial's warning would be printed on its page, with the path of the build. It fails instead.
warnings.simplefilter("error", UserWarning)
warnings.simplefilter("error", RuntimeWarning)
warnings.filterwarnings("error", category=DeprecationWarning, module="__main__|cogstats")
warnings.filterwarnings("error", category=FutureWarning, module="__main__|cogstats")
warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")

# Without a network, links to other projects become plain text, which is no fault of the build.
logging.getLogger("sphinx.sphinx.ext.intersphinx").addFilter(
    lambda record: "failed to reach any of the inventories" not in record.getMessage()
)


def run_examples(app, doctree):
    """Run a page's `>>>` blocks in order, and warn if one prints something else."""
    text = "\n\n".join(block.astext() for block in doctree.findall(nodes.doctest_block))
    test = doctest.DocTestParser().get_doctest(text, {}, app.env.docname, None, 0)
    failures = []
    if doctest.DocTestRunner(verbose=False).run(test, out=failures.append).failed:
        getLogger(__name__).warning("".join(failures), location=app.env.docname)


def with_plotted_example(app, what, name, obj, options, lines):
    """A distribution's page shows the figure of its example, and links to its methods."""
    if isinstance(obj, stats.rv_continuous):
        start = lines.index(">>> import matplotlib.pyplot as plt")
        example = [f"   {line}" for line in lines[start:]]
        lines[start:] = [".. plot::", "   :include-source:", "", *example]
        lines.append(":doc:`/methods` describes what else it can do.")


def with_plain_shapes(app, what, name, obj, options, lines):
    """In a type such as "array of shape (n, 2)", Sphinx would link each word to some attribute."""
    for i, line in enumerate(lines):
        if line.lstrip().startswith((":type ", ":vartype ")):
            lines[i] = re.sub(r"shape (\(.*?\))", r"shape ``\1``", line)


def without_constructor(app, what, name, obj, options, signature, returns):
    """Users get these from functions, and do not build them."""
    return ("", None) if name.split(".")[-1] in ("Clusters", "Hits", "Spots", "Tracks") else None


def setup(app):
    app.connect("autodoc-process-docstring", with_plotted_example)
    app.connect("autodoc-process-docstring", with_plain_shapes)
    app.connect("autodoc-process-signature", without_constructor)
    app.connect("doctree-read", run_examples)
