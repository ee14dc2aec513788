"""What keeps a process with hundreds of models from growing.

numba never frees the 3 MB that a compilation leaves behind, nor the code that it loads. So the
compiling can be left to a child process, and the loading to an engine that goes with its kernel.
"""

from __future__ import annotations

import atexit
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_COMPILATIONS_PER_CHILD = 32  # By then it has grown by about 100 MB, and is replaced.
_CHILD = """
import json, sys
sys.path[:] = json.loads(input())
from bullwhip._simulation.kernels.kernel_cache import fill
for line in sys.stdin:
    fill(*json.loads(line))
    print("done", flush=True)
"""


class CompilerProcess:
    """A child process that compiles kernels into the cache folder. It ends when its input does."""

    def __init__(self) -> None:
        self._child: subprocess.Popen | None = None
        self._compilations = 0
        atexit.register(self.close)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._disown)

    def _disown(self) -> None:
        """A forked process must not use the pipes of its parent's child."""
        self._child = None

    def fill(self, source: str, folder: str) -> None:
        """Compile the source into the cache. If this fails, the folder stays as it was."""
        if getattr(sys, "frozen", False):  # Then sys.executable is an application, and no Python.
            return
        answer = b""
        lines = [json.dumps([source, folder])]
        try:
            if self._child is None:
                command = [sys.executable, "-P", "-c", _CHILD]
                self._child = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                )
                lines.insert(0, json.dumps([*map(str, sys.path)]))
            assert self._child.stdin and self._child.stdout
            self._child.stdin.write("".join(f"{line}\n" for line in lines).encode())
            self._child.stdin.flush()
            answer = self._child.stdout.readline()
            self._compilations += 1
        finally:
            if answer.strip() != b"done" or self._compilations >= _COMPILATIONS_PER_CHILD:
                self.close()

    def close(self) -> None:
        """End the child. The next `fill` starts a new one."""
        child = self._child
        self._child = None
        self._compilations = 0
        if child is not None:
            with suppress(OSError), child:
                child.kill()


@contextmanager
def own_engine() -> Iterator[None]:
    """Machine code that numba loads meanwhile is freed along with its function."""
    with ExitStack() as stack:
        # numba has no public way to ask for this. Should it rename a part, the code merely stays.
        with suppress(ImportError, AttributeError):
            from numba.core.compiler_lock import global_compiler_lock
            from numba.core.registry import cpu_target

            stack.enter_context(global_compiler_lock)
            context = cpu_target.target_context
            shared = context.codegen()
            context._internal_codegen = type(shared)("bullwhip")
            stack.callback(setattr, context, "_internal_codegen", shared)
        yield
