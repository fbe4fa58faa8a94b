"""Importing the package, and the order of its layers."""

import ast
import re
import subprocess
import sys
from importlib.metadata import version
from importlib.util import resolve_name
from pathlib import Path

import pytest

import specutils_agd

PACKAGE = Path(specutils_agd.__file__).parent
# From the bottom up; a layer imports only from those before it.
LAYERS = [
    {"__version__", "_exceptions", "_atomic", "_progress", "_quiet"},
    {"_units"},
    {"_files"},
    {"_build"},
    {"_kernels"},
    {"_models"},
    {"_settings"},
    {"_inputs"},
    {"_solver"},
    {"_records"},
    {"_store", "_plot", "io._read"},
    {"_core"},
    {"_cube", "_joint"},
    {"_together"},
    {"_training"},
    {"io"},
    {"_cli"},
    {"__main__"},
]


def run(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    "first",
    [
        "import astropy.modeling",
        "import specutils",
        "import specutils_agd",
        "from specutils_agd import AGDFitter",
        "from specutils_agd import Settings",
        "from specutils_agd import decompose",
        "from specutils_agd import read_result",
    ],
)
def test_fitter_is_registered_in_any_import_order(first):
    run(
        "import warnings; warnings.filterwarnings('error', '.*entry.?point')\n"
        f"{first}\n"
        "import astropy.modeling.fitting, specutils_agd\n"
        "assert astropy.modeling.fitting.AGDFitter is specutils_agd.AGDFitter"
    )


def test_being_installed_costs_astropy_no_heavy_import():
    run(
        "import sys, astropy.modeling\n"
        "ours = {name for name in sys.modules if name.startswith('specutils')}\n"
        "assert ours == {'specutils_agd', 'specutils_agd._core', 'specutils_agd._core.fitter'}"
    )


def test_import_changes_no_global_state():
    run(
        "import multiprocessing, random, sys, warnings\n"
        "import dask.array, matplotlib, numpy, spectral_cube, specutils, scipy.stats\n"
        "def state():\n"
        "    return (multiprocessing.get_start_method(allow_none=True), random.getstate(),\n"
        "        numpy.random.get_state()[1].tolist(), numpy.geterr(), list(warnings.filters),\n"
        "        dict.get(matplotlib.rcParams, 'backend'), repr(dask.config.config))\n"
        "before = state()\n"
        "from specutils_agd import *\n"
        "assert state() == before"
    )


def test_names_and_version():
    assert specutils_agd.__version__ == version("specutils-agd")
    assert set(specutils_agd.__all__) <= set(dir(specutils_agd))
    with pytest.raises(AttributeError, match="attribute fit"):
        _ = specutils_agd.fit


def imported(path):
    """Yield the top-level part of the package behind each import, wherever in a file it is."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            continue
        for top, part, sub, *_ in (f"{name}..".split(".") for name in names):
            part = "io._read" if (part, sub) == ("io", "_read") else part
            if top == "specutils_agd":
                public = part in specutils_agd.__all__
                yield getattr(specutils_agd, part).__module__.split(".")[1] if public else part


def test_imports_point_down_and_only_the_solver_calls_the_kernels():
    height = {name: level for level, names in enumerate(LAYERS) for name in names}
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        home = path.relative_to(PACKAGE).with_suffix("").parts[0]
        home = "io._read" if "_read" in path.parts[-2:] else home
        for target in set(imported(path)) - {home}:
            assert height[target] < height[home], f"{path} imports {target}"
            assert target != "_kernels" or home == "_solver", f"{path} imports the kernels"


def test_tests_and_benchmarks_share_only_the_testbed():
    folders = Path(__file__).parent, Path(__file__).parents[1] / "benchmarks"
    for ours, theirs in (folders, folders[::-1]):
        foreign = {path.stem for path in theirs.rglob("*.py") if "testbed" not in path.parts}
        for path in ours.rglob("*.py"):
            names = re.findall(r"(?m)^ *(?:from|import) (\w+)", path.read_text("utf-8"))
            assert not foreign & set(names), path
