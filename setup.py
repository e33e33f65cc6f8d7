"""Compiles each module that has a .pxd beside it. All else is in pyproject.toml.

Without a C compiler the build still succeeds, and the same .py files run as they are.
"""

import io
import os
import platform
import sys
import tempfile
from contextlib import redirect_stderr
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

PACKAGES = "dgps", "base_station", "rover"
TYPES = Path("dgps/compiled.pxd")  # declares types alone
RUNTIME = "dgps._cython"  # Cython's code for typed arrays, built once and not into every module
DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "boundscheck": bool(os.environ.get("DGPS_CHECKED")),
    "initializedcheck": bool(os.environ.get("DGPS_CHECKED")),
    "wraparound": False,  # so a compiled module may use no negative index, even on a list
    "cdivision": True,  # so // and % round toward zero on C integers
    "cpow": True,
    "auto_pickle": False,  # nothing needs it, and it lengthens the build
}


class Build(build_ext):
    def run(self) -> None:
        if self.inplace or self.editable_mode:
            _remove_stale_modules()
        self.parallel = self.parallel or os.cpu_count()
        super().run()

    def build_extensions(self) -> None:
        if not self._compiler_works():
            print("warning: no working C compiler, so dgps will run uncompiled", file=sys.stderr)
            self.extensions.clear()
        elif self.compiler.compiler_type == "unix":
            flags = ["-O3", "-g0", "-fno-math-errno", "-fno-plt"]
            flags.append("-Wno-array-bounds")  # gcc wrongly warns of Cython's code for None
            # A checkout is built for its own processor; a wheel must run on any.
            if (self.editable_mode or os.environ.get("DGPS_NATIVE")) and _is_x86():
                flags.append("-march=native")
            for extension in self.extensions:
                extension.extra_compile_args += flags
        super().build_extensions()

    def _compiler_works(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <Python.h>\n")
            try:
                self.compiler.compile([str(source)], output_dir=folder)
            except (CCompilerError, ExecError, PlatformError):
                return False
        return True


def _is_x86() -> bool:
    return platform.machine() == "x86_64"


def _remove_stale_modules() -> None:
    """Python prefers a compiled module to its source. What still belongs is copied in again."""
    for package in PACKAGES:
        for module in Path(package).rglob("*.so"):
            module.unlink()


class _Messages(io.TextIOBase):
    """Cython warns of each dataclass whose base is in another module. `Record` has no fields."""

    def write(self, text: str) -> int:
        harmless = "dataclasses with base types in external modules" in text
        return len(text) if harmless else sys.__stderr__.write(text)


def _extensions() -> list[Extension]:
    if os.environ.get("DGPS_COMPILE") == "0":
        return []
    declared = sorted(path for each in PACKAGES for path in Path(each).rglob("*.pxd"))
    modules = [
        Extension(".".join(path.with_suffix("").parts), [str(path.with_suffix(".py"))])
        for path in declared
        if path != TYPES
    ]
    with redirect_stderr(_Messages()):
        return cythonize(
            [Extension(RUNTIME, ["build/cython/_cython.c"]), *modules],
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=RUNTIME,
            nthreads=os.cpu_count() or 1,
            quiet=True,
        )


if __name__ == "__main__":
    Path("build/cython").mkdir(parents=True, exist_ok=True)
    setup(ext_modules=_extensions(), cmdclass={"build_ext": Build})
