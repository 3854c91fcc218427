"""A throw-away folder with a VOLTTRON_HOME, and a Python environment layered over ours.

VOLTTRON installs agents into the environment that it runs in. The layer takes them, so the user's
own environment stays as it is.
"""

from __future__ import annotations

import os
import re
import shlex
import shutil
import site
import stat
import sys
import sysconfig
import tempfile
import venv
from collections.abc import Iterable, Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from heatflex.errors import InputError
from heatflex_agents.rehearsal.compiled_code import copy_cache
from heatflex_agents.runtime.privileges import unprivileged_account

# The bus's socket is named after VOLTTRON_HOME, in at most 107 bytes, and inside a URL.
_SHORT_AND_PLAIN = re.compile(r"[\w/.-]{1,48}", re.ASCII)
_OUR_PACKAGES = ("heatflex", "heatflex_twin", "heatflex_agents")
_PASSED_ON = ("TZ", "LANG", "LC_", "LD_LIBRARY_PATH", "OPENBLAS_")

# Without a project of its own, a first start would fetch packages.
_PROJECT = """[project]
name = "heatflex-up"
version = "0"
requires-python = ">=3.10"
dependencies = []

[tool.poetry]
package-mode = false
"""

# VOLTTRON runs `poetry add` and `pip show` for each agent, though all seven have the same wheel.
_REMEMBERING_TOOL = """#!/bin/sh
if [ "$*" = "$(cat "$0.asked" 2>/dev/null)" ]; then exec cat "$0.said"; fi
rm -f "$0.asked"
{python} -m {tool} "$@" >"$0.said"
status=$?
[ $status = 0 ] && printf %s "$*" >"$0.asked"
cat "$0.said"
exit $status
"""
_COMMANDS = {"vctl": "volttron.client.commands.control", "volttron": "volttron.server"}


class Sandbox:
    def __init__(self) -> None:
        self.account = unprivileged_account(_needed_files()) if os.geteuid() == 0 else None
        self.root = Path(tempfile.mkdtemp(prefix="heatflex-", dir=_parent_folder()))
        self.volttron_home, self.inputs = self.root / "home", self.root / "inputs"
        self._layer, self._scratch = self.root / "python", self.root / "tmp"
        self.python = self._layer / "bin" / "python"

    def build(self) -> None:
        for folder in (self.volttron_home, self.inputs, self._scratch):
            folder.mkdir(mode=0o700)
        (self.volttron_home / "pyproject.toml").write_text(_PROJECT)
        self._build_layer()

    def hand_over(self) -> None:
        """Give all to the platform's user, but for the top folder, where we go on writing."""
        if self.account is not None:
            self._give(self.root.rglob("*"))
            self.root.chmod(0o755)

    def add_compiled_code(self) -> None:
        """The folder appears whole, which tells the platform's side to start the agents."""
        draft = self.root / "numba.draft"
        copy_cache({file.parent for file in _our_files("*.py")}, draft)
        self._give([*draft.rglob("*"), draft])
        draft.rename(self.root / "numba")

    def environment(self) -> dict[str, str]:
        """Little of ours is passed on, since it may hold secrets that are not that user's."""
        return {
            name: value for name, value in os.environ.items() if name.startswith(_PASSED_ON)
        } | {
            "VOLTTRON_HOME": str(self.volttron_home),
            "VIRTUAL_ENV": str(self._layer),
            "PATH": f"{self.python.parent}:{os.defpath}",
            "HOME": str(self._scratch),
            "TMPDIR": str(self._scratch),
            "NUMBA_CACHE_DIR": str(self.root / "numba"),
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
            "POETRY_KEYRING_ENABLED": "false",
            "PYTHONDONTWRITEBYTECODE": "1" if self.account else "",
            "PYTHONWARNINGS": "ignore",
        }

    def remove(self) -> None:
        shutil.rmtree(self.root, ignore_errors=True)

    def _give(self, paths: Iterable[Path]) -> None:
        if self.account is not None:
            for path in paths:
                os.lchown(path, self.account.uid, self.account.gid)

    def _build_layer(self) -> None:
        venv.EnvBuilder(symlinks=True).create(self._layer)
        packages = next(self._layer.glob("lib/*/site-packages"))
        lines = [f"import site; site.addsitedir({folder!a})" for folder in _import_folders()]
        (packages / "parent.pth").write_text("\n".join(lines) + "\n")
        python = shlex.quote(str(self.python))
        scripts = {t: _REMEMBERING_TOOL.format(python=python, tool=t) for t in ("poetry", "pip")}
        for name, module in _COMMANDS.items():
            scripts[name] = f'#!/bin/sh\nexec {python} -m {module} "$@"\n'
        for name, text in scripts.items():
            self.python.with_name(name).write_text(text)
            self.python.with_name(name).chmod(0o755)


def _our_files(pattern: str) -> Iterator[Path]:
    for package in _OUR_PACKAGES:
        yield from Path(import_module(package).__path__[0]).rglob(pattern)


def _import_folders() -> list[str]:
    """Where this process finds its packages, without standard library and working folder."""
    ours = [str(Path(import_module(name).__path__[0]).parent) for name in _OUR_PACKAGES]
    given = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    named = {*site.getsitepackages(), site.getusersitepackages(), *ours}
    named |= {os.path.abspath(folder) for folder in given}  # noqa: PTH100
    on_path = (os.path.abspath(folder) for folder in sys.path)  # noqa: PTH100
    layered = ("site-packages", "dist-packages")
    return [f for f in on_path if (f in named or f.endswith(layered)) and Path(f).is_dir()]


def _needed_files() -> list[str]:
    libraries = (find_spec(name) for name in ("numpy", "gevent", "pydantic", "asyncua"))
    return [
        str(Path(sys.executable).resolve()),
        str(Path(sysconfig.get_path("stdlib"), "os.py")),
        *_import_folders(),
        *(spec.origin for spec in libraries if spec and spec.origin),
        *map(str, _our_files("*.py")),
    ]


def _parent_folder() -> Path:
    for name in (tempfile.gettempdir(), "/tmp", "/var/tmp"):
        folder = Path(name).resolve()
        if _SHORT_AND_PLAIN.fullmatch(str(folder)) and os.access(folder, os.W_OK):
            is_open = all(part.stat().st_mode & stat.S_IXOTH for part in (folder, *folder.parents))
            if (is_open or os.geteuid()) and not os.statvfs(folder).f_flag & os.ST_NOEXEC:
                return folder
    raise InputError(
        "No temporary folder will do for VOLTTRON. Set TMPDIR to a short path without spaces "
        "that every user can enter and that allows programs to run."
    )
