"""Script that starts a child process: `launch.py KIND PATHS FOLDER`.

It is run by its path, because inside Blender the package has a name that no other Python can import.
"""

import gc
import importlib
import importlib.util
import json
import os
import sys
from pathlib import Path


def main(kind: str, paths: str, folder: str) -> None:
    package = Path(__file__).resolve().parents[1]
    for stream in (sys.stdout, sys.stderr):  # the log, which on Windows would be in a code page that lacks most letters
        stream.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]
    first, last = json.loads(paths)
    own = [path for path in sys.path if Path(path).resolve() != package / "worker"]
    sys.path[:] = dict.fromkeys([*first, *own, *last])
    # On CUDA, torch would otherwise hand some products to Triton, which needs a C compiler.
    os.environ.setdefault("TORCH_DISABLE_NATIVE_JIT", "1")
    spec = importlib.util.spec_from_file_location("camr_blender", package / "__init__.py")
    assert spec and spec.loader
    sys.modules["camr_blender"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    try:
        gc.disable()  # imports leave no garbage, and to search for some would take a sixth of their time
        server = importlib.import_module(f"camr_blender.{kind}")
        gc.freeze()
        gc.enable()
        server.main(Path(folder))
    except ImportError as error:
        print(
            f"{error}. Install the solver in camr's preferences, "
            f"or `pip install torch scipy numba` for {sys.executable}.",
            flush=True,
        )
        os._exit(3)


if __name__ == "__main__":
    main(*sys.argv[-3:])
