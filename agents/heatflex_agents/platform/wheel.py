"""The launcher wheel that VOLTTRON installs once for each agent.

It holds no logic and requires nothing: a requirement would need a package index, and `vctl remove`
might take it away from other agents. So it is written here, without build tools.
"""

from __future__ import annotations

import base64
import hashlib
import json
import zipfile
from pathlib import Path

DISTRIBUTION = "heatflex-launcher"
_MODULE = "heatflex_launcher"
_VERSION = "1.0"
_INFO = f"{_MODULE}-{_VERSION}.dist-info"
_ENTRY = f"{_MODULE}.agent:main"
WHEEL_NAME = f"{_MODULE}-{_VERSION}-py3-none-any.whl"

_FILES = {
    f"{_MODULE}/__init__.py": "",
    f"{_MODULE}/agent.py": (
        'from heatflex_agents.launch import main\n\nif __name__ == "__main__":\n    main()\n'
    ),
    f"{_INFO}/METADATA": (
        f"Metadata-Version: 2.1\nName: {DISTRIBUTION}\nVersion: {_VERSION}\n"
        "Summary: Starts the heatflex agent that its VIP identity names\n"
    ),
    f"{_INFO}/WHEEL": (
        "Wheel-Version: 1.0\nGenerator: heatflex\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    ),
    # VOLTTRON 11 finds the entry point in the first file, VOLTTRON 9 in the second.
    f"{_INFO}/entry_points.txt": f"[console_scripts]\n{DISTRIBUTION} = {_ENTRY}\n",
    f"{_INFO}/metadata.json": json.dumps(
        {
            "name": _MODULE,
            "version": _VERSION,
            "exports": {"setuptools.installation": {"eggsecutable": _ENTRY}},
        }
    ),
}


def write_launcher_wheel(folder: Path) -> Path:
    """Write the wheel, the same bytes every time."""
    record = "".join(_record_line(name, text.encode()) for name, text in _FILES.items())
    path = folder / WHEEL_NAME
    with zipfile.ZipFile(path, "w") as wheel:
        for name, text in {**_FILES, f"{_INFO}/RECORD": f"{record}{_INFO}/RECORD,,\n"}.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            wheel.writestr(entry, text)
    return path


def _record_line(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(content)}\n"
