"""Compile every kernel for Windows and for macOS on Arm: ``tox -e cross``.

Python's headers for those systems are not at hand, so this leaves out the code that converts
Python's objects. Nothing is linked or run.
"""

import re
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import pythran

TARGETS = ("x86_64-windows-gnu", "aarch64-macos")
BUILD = Path(__file__).parents[2] / "specutils_agd" / "_build"
# All that the exported functions need of Python.
THREADS = """
struct PyThreadState;
PyThreadState *PyEval_SaveThread();
void PyEval_RestoreThread(PyThreadState *);
"""


def without_python(code):
    """Keep the kernels, and the plain functions that instantiate each export's templates."""
    kernels, module = code.split("#include <pythonic/python/exception_handler.hpp>")
    exports = module.removeprefix("\n#ifdef ENABLE_PYTHON_MODULE").split("static PyObject *")[0]
    exports, count = re.subn(r"^inline$", "", exports, flags=re.MULTILINE)
    assert count == (BUILD.parent / "_kernels" / "exports.py").read_text().count("# pythran export")
    return kernels + THREADS + exports


def main():
    with tempfile.TemporaryDirectory() as name:
        source = Path(name, "kernels.cpp")
        code = runpy.run_path(str(BUILD / "build.py"))["translate"](Path(name))
        source.write_text(without_python(code), "utf-8")
        for target in TARGETS:
            flags = ["-std=c++17", "-O0", "-g0", "-w", "-DPYTHRAN_BLAS_NONE", "-target", target]
            files = [f"-I{pythran.get_include()}", "-c", source, "-o", source.with_suffix(".o")]
            subprocess.run([sys.executable, "-m", "ziglang", "c++", *flags, *files], check=True)
            print(f"The kernels compile for {target}.")


if __name__ == "__main__":
    main()
