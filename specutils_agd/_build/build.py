"""The build step that compiles the kernels, once for each instruction set."""

import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import pythran
from pythran.backend import CxxFunction
from pythran.dist import PythranBuildExt, PythranExtension

HERE = Path(__file__).parent
# Reordering sums lets the compiler vectorise them. It stays deterministic, since no loop is
# peeled to suit an array's address; NaN and infinity keep their meaning.
FLAGS = [
    "-O3",
    "-g0",
    "-fno-wrapv",
    "-fstrict-aliasing",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-signed-zeros",
    "-fassociative-math",
    "--param=inline-unit-growth=150",  # or small functions in hot loops stay calls
    "--param=large-function-growth=400",
    "--param=vect-max-peeling-for-alignment=0",
    "--param=vect-max-version-for-alias-checks=40",
    "--param=vect-epilogues-nomask=0",  # hot loops run over whole blocks, and leave no remainder
    "-w",  # the generated code is full of unused variables; last, since it hides refusals too
]
AVX2 = "-march=x86-64-v3"
_PREFIX = "/clang:" if sys.platform == "win32" else ""  # Pythran uses clang-cl there
# Allocation is a tenth of the time without recycle.cpp, which needs this option of the linker.
RECYCLE = ["-Wl,--wrap=malloc,--wrap=calloc,--wrap=free"] if sys.platform == "linux" else []


def builds() -> dict[str, list[str]]:
    """Return the flags of each build, as GCC spells them."""
    return {"baseline": FLAGS, "avx2": [*FLAGS, AVX2]}


def _accepts(compiler: list[str], flag: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.cpp")
        source.write_text("int main() { return 0; }\n", "utf-8")
        command = [*compiler, flag, "-c", str(source), "-o", f"{source}.o"]
        try:
            done = subprocess.run(command, capture_output=True)
        except OSError:
            return False
    # Clang only warns of many flags that it does not know.
    return done.returncode == 0 and flag.removeprefix(_PREFIX).encode() not in done.stderr


def builds_for(compiler: list[str]) -> dict[str, list[str]]:
    """Return the builds that a compiler can make, each with those of its flags that it knows.

    Asking the compiler, and not the machine, is also right when it compiles for another processor.
    """
    known: list[str] = []
    for flag in FLAGS:
        # GCC takes -fassociative-math only together with the flags before it.
        if _accepts([*compiler, *known], _PREFIX + flag):
            known.append(_PREFIX + flag)
    has_avx2 = _accepts(compiler, _PREFIX + AVX2)
    return {"baseline": known} | ({"avx2": [*known, _PREFIX + AVX2]} if has_avx2 else {})


def _is_index(backend: Any, node: Any) -> bool:
    return type(node).__name__ != "Slice"


def to_cpp(source: Path) -> str:
    """Return the C++ of a file of kernels, as the module ``agd_kernels``."""
    translated = source.with_suffix(".cpp")
    # All types are declared, and the C++ compiler does the optimising.
    pythran.config.cfg.set("typing", "max_interprocedural_combiner", "0")
    # No kernel indexes from the end, and testing for that costs 8%. Pythran has no option for it.
    # Should it rename this method, the kernels only get that much slower, and a test fails.
    with mock.patch.object(CxxFunction, "all_positive", _is_index, create=True):
        pythran.compile_pythranfile(
            str(source),
            str(translated),
            "agd_kernels",
            cpponly=True,
            opts=["pythran.optimizations.Square"],
        )
    return translated.read_text("utf-8")


def translate(folder: Path, values: dict[str, float] | None = None) -> str:
    """Return the C++ of the module ``agd_kernels``, with some constants replaced by ``values``."""
    # The package cannot be imported while it is being built.
    flatten: Any = runpy.run_path(str(HERE / "flatten.py"))["flatten"]
    folder.mkdir(parents=True, exist_ok=True)
    source = folder / "kernels.py"
    source.write_text(flatten(HERE.parent / "_kernels" / "exports.py", values), "utf-8")
    code = to_cpp(source)
    return code + (HERE / "recycle.cpp").read_text("utf-8") if RECYCLE else code


class BuildKernels(PythranBuildExt):
    """Translate the kernels to C++ once, and compile that under several names.

    The extensions are optional: where one fails to compile, the package still installs.
    """

    def finalize_options(self) -> None:
        self.distribution.ext_modules = [
            PythranExtension(
                f"specutils_agd._kernels._{name}",
                [f"build/kernels/_{name}.cpp"],
                extra_link_args=list(RECYCLE),
            )
            for name in builds()
        ]
        for extension in self.distribution.ext_modules:
            extension.optional = True
        super().finalize_options()
        # Pythran swaps the compiler for the length of each build, which on Windows threads undo.
        if not getattr(self, "parallel", None) and sys.platform != "win32":
            self.parallel = min(len(builds()), os.cpu_count() or 1)

    def build_extensions(self) -> None:
        # The command holds any -arch of macOS. Pythran's own choice replaces its first word.
        first, *rest = getattr(self.compiler, "compiler_so_cxx", None) or ["c++"]
        extensions: list[Any] = self.distribution.ext_modules
        possible = builds_for([extensions[0].cxx or first, *rest])
        for name, extension in zip(builds(), list(extensions), strict=True):
            if name in possible:
                extension.extra_compile_args += possible[name]
            else:
                extensions.remove(extension)
        self.extensions = extensions
        super().build_extensions()

    def get_source_files(self) -> list[str]:
        return []  # the C++ is generated, and does not belong in a source distribution

    def run(self) -> None:
        folder = Path("build/kernels")
        code = translate(folder)
        for name in builds():
            (folder / f"_{name}.cpp").write_text(code.replace("agd_kernels", f"_{name}"), "utf-8")
        super().run()
