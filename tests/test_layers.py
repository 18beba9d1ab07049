"""Imports run downwards only."""

import ast

import pytest

from tests.bodies import ROOT

PACKAGE = ROOT / "camr_blender"
# A module may import its own layer's folder, and those that come before it here.
LAYERS = [
    "errors",
    "common",
    "humanoid",
    "creature",
    "contact",
    "bone_map",
    "formats",
    "worker",
    "solver",
    "scene",
    "exchange",
    "retargeting",
    "api",
    "batch",
    "cli",
    "ui",
    "__main__",
    "__init__",
]
SOLVER_LAYERS = [
    "kernels",
    "maths",
    "model",
    "geometry",
    "contacts",
    "optimise",
    "terms",
    "plan",
    "learned",
    "paper",
    "metrics",
    "schedules",
    "live",
    "creatures",
    "reflection",
    "solve_cache",
    "devices",
    "session",
    "process",
]
WITHOUT_BLENDER = LAYERS[: LAYERS.index("scene")]


def imports(path):
    """Each as a list of names from the package down, or of another package's name and a mark."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            start = [*path.relative_to(PACKAGE).parts[: -node.level], *filter(None, (node.module or "").split("."))]
            yield from ([*start, alias.name] for alias in node.names)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            yield ["outside", (getattr(node, "module", None) or node.names[0].name).partition(".")[0]]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_nothing_above_it(layer):
    for path in [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]:
        own = path.relative_to(PACKAGE).with_suffix("").parts
        for names in imports(path):
            if names[0] == "outside":
                assert names[1] not in ("bpy", "mathutils") or layer not in WITHOUT_BLENDER, path
                assert names[1] not in ("torch", "scipy", "numba") or layer == "solver", path
            elif names[0] == "solver":
                assert layer == "solver", f"{path}: the solver is reached through the worker"
                assert SOLVER_LAYERS.index(names[1]) <= SOLVER_LAYERS.index(own[1]), (path, names)
            else:
                assert names[0] in LAYERS[: LAYERS.index(layer) + 1], (path, names)


def test_every_module_has_a_layer():
    assert {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()} == {
        *LAYERS
    }
