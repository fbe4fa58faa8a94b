"""The build step that compiles the kernels, once for each instruction set."""

import os
import platform
import runpy
import sys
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
    "-w",  # the generated code is full of unused variables
    "-fno-wrapv",
    "-fstrict-aliasing",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-signed-zeros",
    "-fassociative-math",
    "--param=vect-max-peeling-for-alignment=0",
    "--param=vect-max-version-for-alias-checks=40",
    "--param=vect-epilogues-nomask=0",  # hot loops run over whole blocks, and leave no remainder
]
# Allocation is a tenth of the time without recycle.cpp, which needs this option of the linker.
RECYCLE = ["-Wl,--wrap=malloc,--wrap=calloc,--wrap=free"] if sys.platform == "linux" else []


def builds() -> dict[str, list[str]]:
    """Return the compiler flags of each build for this platform."""
    if sys.platform == "win32":
        return {"baseline": []}
    builds = {"baseline": FLAGS}
    if platform.machine() == "x86_64":
        builds["avx2"] = [*FLAGS, "-march=x86-64-v3"]
    return builds


def _is_index(backend: Any, node: Any) -> bool:
    return type(node).__name__ != "Slice"


def translate(folder: Path, values: dict[str, float] | None = None) -> str:
    """Return the C++ of the module ``agd_kernels``, with some constants replaced by ``values``."""
    # The package cannot be imported while it is being built.
    flatten: Any = runpy.run_path(str(HERE / "flatten.py"))["flatten"]
    folder.mkdir(parents=True, exist_ok=True)
    source, translated = folder / "kernels.py", folder / "kernels.cpp"
    source.write_text(flatten(HERE.parent / "_kernels" / "exports.py", values), "utf-8")
    # All types are declared, and the C++ compiler does the optimising.
    pythran.config.cfg.set("typing", "max_interprocedural_combiner", "0")
    # No kernel indexes from the end, and testing for that costs 8%. Pythran has no option for
    # it; should it rename this method, the kernels only get that much slower.
    with mock.patch.object(CxxFunction, "all_positive", _is_index, create=True):
        pythran.compile_pythranfile(
            str(source),
            str(translated),
            "agd_kernels",
            cpponly=True,
            opts=["pythran.optimizations.Square"],
        )
    code = translated.read_text("utf-8")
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
                extra_compile_args=flags,
                extra_link_args=list(RECYCLE),
            )
            for name, flags in builds().items()
        ]
        for extension in self.distribution.ext_modules:
            extension.optional = True
        super().finalize_options()
        if not getattr(self, "parallel", None):
            self.parallel = min(len(builds()), os.cpu_count() or 1)

    def get_source_files(self) -> list[str]:
        return []  # the C++ is generated, and does not belong in a source distribution

    def run(self) -> None:
        folder = Path("build/kernels")
        code = translate(folder)
        for name in builds():
            (folder / f"_{name}.cpp").write_text(code.replace("agd_kernels", f"_{name}"), "utf-8")
        super().run()
