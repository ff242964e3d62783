"""Finds a C compiler, and builds a shared library with it."""

import contextlib
import importlib.util
import os
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..errors import CompileError

COMPILE_SECONDS = 300
SUFFIX = ".dll" if sys.platform == "win32" else ".so"

# No fast-math, which would fold away the checks for NaN, and nothing that ties the file to one CPU.
FLAGS = (
    "-std=c11",
    "-O2",
    "-fno-tree-vectorize",
    "-g0",
    "-fno-math-errno",
    "-ffp-contract=off",
    "-fvisibility=hidden",
    "-w",
    "-fPIC",
)

REMEDY = (
    "Install a C compiler (on Debian: apt install gcc), name one in the variable CC, or install ddecbf "
    "with its extra `compiler`, which brings ziglang."
)

meanwhile: list[Callable[[], object]] = []
"""Work that may be done once, while the compiler runs on another core."""


@dataclass(frozen=True)
class Compiler:
    """`identity` changes when another compiler, or another version of it, takes this one's place."""

    command: tuple[str, ...]
    identity: str


def find_compiler() -> Compiler | None:
    """The one that CC names, else the machine's own, else that of the package ziglang."""
    if named := os.environ.get("CC", "").strip():
        if compiler := _on_path(named):
            return compiler
        raise CompileError(f"The C compiler {named!r}, which the variable CC names, was not found. {REMEDY}")
    for command in ("cc", "gcc", "clang", sysconfig.get_config_var("CC") or "cc"):
        if compiler := _on_path(command):
            return compiler
    package = importlib.util.find_spec("ziglang")
    if package and package.origin:
        # Zig would otherwise use all that this CPU can do, and add checks that slow the kernel.
        command_line = (sys.executable, "-P", "-m", "ziglang", "cc", "-mcpu=baseline", "-fno-sanitize=all")
        return Compiler(command_line, _identity(Path(package.origin)))
    return None


def _on_path(command: str) -> Compiler | None:
    try:
        program, *arguments = shlex.split(command)
    except ValueError:
        return None
    found = shutil.which(program)
    if not found:
        return None
    path = Path(found).absolute()
    return Compiler((str(path), *arguments), " ".join([_identity(path), *arguments]))


def _identity(path: Path) -> str:
    status = path.stat()
    return f"{path.resolve()} {status.st_size} {status.st_mtime_ns}"


def build(compiler: Compiler, source: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="ddecbf-", ignore_cleanup_errors=True) as scratch:
        Path(scratch, "kernel.c").write_text(source)
        library = Path(scratch, "kernel" + SUFFIX)
        status, messages = _run(
            [*compiler.command, *FLAGS, "-shared", "kernel.c", "-o", library.name, "-lm"], scratch
        )
        if status == -signal.SIGINT:
            raise KeyboardInterrupt
        if status or not library.exists():
            lines = messages.strip().splitlines() or [f"exit status {status}"]
            cause = next((line for line in lines if "error" in line.lower()), lines[-1])
            raise CompileError(f"The C compiler failed ({cause.strip()[-200:]}). {REMEDY}")
        return library.read_bytes()


def _run(command: list[str], folder: str) -> tuple[int, str]:
    """The exit status and the messages. The compiler's own children end with it, also on Ctrl-C."""
    try:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env={**os.environ, "TMPDIR": folder},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,
        )
    except OSError as error:
        raise CompileError(f"The C compiler cannot be started ({error.strerror}). {REMEDY}") from None
    with process:
        try:
            while meanwhile:
                meanwhile.pop()()
            messages = process.communicate(timeout=COMPILE_SECONDS)[1]
        except subprocess.TimeoutExpired:
            raise CompileError(f"Compiling took over {COMPILE_SECONDS} s; simplify the equations.") from None
        finally:
            if process.poll() is None:
                with contextlib.suppress(OSError, AttributeError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.kill()
    return process.returncode, messages
