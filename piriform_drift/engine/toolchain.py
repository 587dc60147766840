"""Find the C++ compiler and call it."""

import os
import platform
import shlex
import shutil
import subprocess
from functools import cache
from pathlib import Path

from piriform_drift.errors import InputError, RunError

# All of -ffast-math but the promise that numbers are finite, which would hide NaN.
_FLAGS = ["-std=c++17", "-O3", "-ffast-math", "-fno-finite-math-only", "-w"]
_INSTALL = (
    "Install g++ or clang++ (Debian, Ubuntu or WSL: apt install g++; macOS: xcode-select "
    "--install), or name a compiler in the variable CXX."
)


def compiler() -> tuple[str, ...]:
    """Return the compiler's command: ``CXX`` if set, and otherwise the first one on the path."""
    if os.name == "nt":
        raise InputError("Simulations need Linux or macOS. On Windows, run them under WSL.")
    chosen = shlex.split(os.environ.get("CXX", ""))
    for command in [chosen] if chosen else [["g++"], ["clang++"], ["c++"]]:
        if path := shutil.which(command[0]):
            return (path, *command[1:])
    missing = f"The C++ compiler '{chosen[0]}' in CXX" if chosen else "A C++ compiler"
    raise InputError(f"{missing} was not found, and simulations are compiled. {_INSTALL}")


def identity() -> str:
    """Describe the compiler and the processor features that it builds for."""
    return _probe(compiler())[1]


@cache
def _probe(command: tuple[str, ...]) -> tuple[list[str], str]:
    """Return the flags for this processor, and the macros that the compiler then predefines."""
    for native in (["-march=native"], ["-mcpu=native"], []):
        probe = subprocess.run(
            [*command, *_FLAGS, *native, "-x", "c++", "-dM", "-E", "-"],
            input="#include <stddef.h>\n",
            capture_output=True,
            text=True,
        )
        if probe.returncode == 0 and "__cplusplus" in probe.stdout:
            macros = "\n".join(sorted(probe.stdout.splitlines()))
            return [*_FLAGS, *native, *widest_vectors(macros)], f"{platform.libc_ver()} {macros}"
    raise InputError(f"The C++ compiler {command[0]} does not work. {_INSTALL}")


def widest_vectors(macros: str) -> list[str]:
    """Return the flag that asks for whole registers, given the compiler's predefined `macros`.

    For some processors compilers use half of each register, and reading two halves back as one
    vector, as the search for spikes does, stalls the processor.
    """
    if "__AVX512DQ__" in macros:
        return ["-mprefer-vector-width=512"]
    return ["-mprefer-vector-width=256"] if "__AVX2__" in macros else []


def compile_project(project: Path, binary: Path) -> None:
    """Compile ``main.cpp``, which includes the whole project, so that all of it can be inlined."""
    command = compiler()
    flags, _ = _probe(command)
    result = subprocess.run(
        [*command, *flags, "-I.", "main.cpp", "-o", str(binary)],
        cwd=project,
        capture_output=True,
        text=True,
    )
    if result.returncode != 0:
        errors = [line for line in result.stderr.splitlines() if "error" in line.lower()]
        raise RunError("Compiling failed:\n" + "\n".join(errors[:5] or [result.stderr[-2000:]]))
