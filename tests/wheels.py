"""A tiny stand-in for the solver's wheels, for testing installations."""

import hashlib
import zipfile

from camr_blender.worker.install.bundle import Bundle
from camr_blender.worker.install.machine import this_platform, this_python

TORCH = "class zeros:\n    def __init__(self, size): pass\n    def numpy(self): pass\n"


def tiny_bundle(folder, **more):
    files = {"torch/__init__.py": TORCH, "tiny-1.data/purelib/scipy/__init__.py": "", "scipy/spatial.py": ""}
    files |= {"numba/__init__.py": ""} | more
    with zipfile.ZipFile(wheel := folder / "tiny-1-py3-none-any.whl", "w") as zipped:
        for name, text in files.items():
            zipped.writestr(name, text)
    return Bundle(this_platform(), this_python(), {wheel: hashlib.sha256(wheel.read_bytes()).hexdigest()})
