"""The command line's flags."""

import argparse
import math
from pathlib import Path
from typing import Any

from ..batch.recipe import Recipe
from ..bone_map import as_bone_map
from ..common.files import check_place
from ..common.settings import DEVICES, MATERIALS, METHODS, OFF, ROOT_MOTIONS, STRENGTHS, check_mirror
from ..common.size_limits import MOST_FPS
from ..common.version import __version__
from ..errors import RetargetError
from ..formats.estimates.conventions import HANDEDNESSES, UNITS, UPS
from ..formats.estimates.sequences import first_in
from ..formats.kinds import INPUTS, format_of


def _character_file(text: str) -> Path:
    format_of(path := Path(text).resolve())
    if not path.is_file():
        raise RetargetError(f"The partner's character '{text}' does not exist. Check the path.")
    return path


def recipe_of(arguments: argparse.Namespace) -> Recipe:
    bones = as_bone_map(arguments.bone_map)
    flags: dict[str, Any] = {
        name: value for name, value in vars(arguments).items() if name in vars(Recipe()) and value is not None
    }
    if "partner" in flags:
        flags["partner"] = [[name, str(_character_file(path))] for name, path in flags["partner"]]
    recipe = Recipe(**flags, source_bones=bones.source, target_bones=bones.target, shapes=bones.shapes)
    # Bad values are refused before any file is opened.
    check_mirror(recipe.options, on_location=bool(recipe.scenery or recipe.partner))
    return recipe


def _is_same(first: Path, second: Path) -> bool:
    return first.samefile(second) if first.exists() and second.exists() else first.resolve() == second.resolve()


def check_outputs(arguments: argparse.Namespace, *wanted: Path | None) -> None:
    """That each can be written, and replaces neither an input nor another output."""
    inputs = [getattr(arguments, name, None) for name in ("source", "target", "bone_map")]
    inputs += [Path(path) for _, path in getattr(arguments, "partner", None) or ()]
    outputs = [output for output in wanted if output]
    for number, output in enumerate(outputs):
        if any(path and path.exists() and _is_same(output, path) for path in inputs):
            raise RetargetError(f"'{output}' is one of the inputs, which are never overwritten. Choose another name.")
        if any(_is_same(output, other) for other in outputs[:number]):
            raise RetargetError(f"'{output}' is named for two outputs, and one would replace the other. Rename one.")
        check_place(output)


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError("must be above zero")
    return float(text)


def _frame_rate(text: str) -> float:
    if _positive(text) > MOST_FPS:
        raise argparse.ArgumentTypeError(f"must be at most {MOST_FPS}")
    return float(text)


def _count(text: str) -> int:
    _positive(text)
    return int(text)


def _shard(text: str) -> tuple[int, int]:
    index, _, count = text.partition("/")
    if not (index.isdigit() and count.isdigit() and 1 <= int(index) <= int(count)):
        raise argparse.ArgumentTypeError("must be I/N with I from 1 to N, such as 1/4")
    return int(index), int(count)


def _add_armature_flags(parser: argparse.ArgumentParser) -> None:
    for side in ("source", "target"):
        parser.add_argument(
            f"--{side}-armature", metavar="NAME", help=f"which armature, if the {side} file has several"
        )


def _add_convention_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("files of estimators and generators (default: from the file, or inferred)")
    group.add_argument("--source-up", choices=UPS, type=str.lower, help="write a negative axis as --source-up=-y")
    group.add_argument("--source-units", choices=UNITS)
    group.add_argument("--source-handedness", choices=HANDEDNESSES)
    group.add_argument("--source-fps", type=_positive, metavar="N")


def _add_repair_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("rough motion")
    meaning = "first mend an estimator's jitter, lost limbs, skating and hovering (default: unless the method is copy)"
    group.add_argument("--repair", action=argparse.BooleanOptionalAction, help=meaning)
    group.add_argument("--repair-strength", type=float, metavar="X", help="from 0 to 2 (default: 1)")
    for flag, verb in (("--planted", "is"), ("--not-planted", "is not")):
        meaning = f"foot.l or foot.r {verb} planted on these frames of the source; repeatable"
        group.add_argument(flag, action="append", nargs=3, metavar=("FOOT", "FIRST", "LAST"), help=meaning)


def _add_pair_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--root-motion", choices=ROOT_MOTIONS, help="what carries the travel (default: hips)")
    parser.add_argument("--mirror", action="store_true", help="swap the performance's left and right")
    parser.add_argument("--fps", type=_frame_rate, help="frame rate of the output (default: the clip's)")
    _add_armature_flags(parser)
    parser.add_argument(
        "--scenery", action="append", metavar="NAME", help="an object or collection of the source file; repeatable"
    )
    parser.add_argument(
        "--prop", action="append", metavar="NAME", help="an object of the source file to take along; repeatable"
    )
    parser.add_argument(
        "--prop-scale", type=_positive, metavar="X", help="default: with the character, or 1 in scenery"
    )
    parser.add_argument(
        "--partner",
        action="append",
        nargs=2,
        metavar=("ARMATURE", "CHARACTER"),
        help="a further armature of the source file, and the file of its target; repeatable",
    )
    for side in ("source", "target"):
        parser.add_argument(
            f"--{side}-mesh", action="append", metavar="NAME", help=f"count only this mesh of the {side}; repeatable"
        )


def _add_result_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", type=Path, metavar="JSON", help="also save the report")
    parser.add_argument("--verbose", action="store_true", help="print the solver's steps, with each term's cost")
    parser.add_argument(
        "--preview",
        nargs="?",
        const="",
        metavar="FILE",
        help="also render a .png or .mp4 (default: a .png beside the output)",
    )


def _add_recipe_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=METHODS, help="default: full")
    parser.add_argument("--device", choices=DEVICES, help="default: auto")
    for name in STRENGTHS:
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=float, metavar="X", help="strength from 0 to 10 (default: 1)"
        )
    parser.add_argument("--action", action="append", metavar="NAME", help="an action of the source file; repeatable")
    parser.add_argument(
        "--frame-range", nargs=2, type=float, metavar=("FIRST", "LAST"), help="default: the whole action"
    )
    parser.add_argument(
        "--floor-height",
        type=float,
        metavar="Z",
        help="of the source's floor, in its file's units as Blender imports it (default: found)",
    )
    parser.add_argument(
        "--key-tolerance",
        type=float,
        metavar="CM",
        help="thin the keys, moving no joint further (default: 0, a key on every frame)",
    )
    meaning = "take the clip as a cycle, and close it (default: if it nearly closes)"
    parser.add_argument("--loop", action=argparse.BooleanOptionalAction, help=meaning)
    meaning = "leave the target's blend shapes, eyes and jaw alone"
    parser.add_argument("--no-face", dest="face", action="store_false", help=meaning)
    parser.add_argument("--deform-only", action="store_true", help="export only the bones that deform the character")
    parser.add_argument("--no-mesh", action="store_true", help="export the skeleton and the animation without meshes")
    parser.add_argument("--bone-map", type=Path, metavar="JSON", help="a map saved from the panel or by `camr map`")
    meaning = "let skirts, capes, hair and tails swing, or leave them alone (default: keep them out of floor and body)"
    parser.add_argument("--costume", action=argparse.BooleanOptionalAction, help=meaning)
    meaning = f"as --costume, with this bone's garment of {', '.join(MATERIALS)} or {OFF}; repeatable"
    parser.add_argument("--garment", action="append", nargs=2, metavar=("BONE", "MATERIAL"), help=meaning)
    _add_repair_flags(parser)
    _add_convention_flags(parser)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="camr", description="Contact-aware motion retargeting.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"camr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    single, mapper = (
        command("retarget", "move one clip onto one character"),
        command("map", "save the automatic bone map, to correct it"),
    )
    for each in (single, mapper):
        each.add_argument("source", type=lambda text: first_in(Path(text)), help=f".{', .'.join(INPUTS)}")
        each.add_argument("target", type=Path)
        each.add_argument("-o", "--output", type=Path, required=True)
    _add_armature_flags(mapper)
    cleaner = command("clean", "take a character's limbs out of its body, in its own animation")
    cleaner.add_argument("source", type=Path, metavar="file")
    cleaner.add_argument("-o", "--output", type=Path, required=True)
    cleaner.add_argument(
        "--armature", dest="source_armature", metavar="NAME", help="which one, if the file has several"
    )
    cleaner.add_argument(
        "--mesh", dest="source_mesh", action="append", metavar="NAME", help="count only this mesh; repeatable"
    )
    cleaner.set_defaults(clean=True)
    for each in (single, cleaner):
        _add_result_flags(each)
        _add_recipe_flags(each)
    _add_pair_flags(single)

    batch = command("batch", "move many clips onto many characters")
    batch.add_argument("clips", nargs="+", help="files, folders and globs")
    purpose = batch.add_mutually_exclusive_group(required=True)
    purpose.add_argument("--target", action="append", type=Path, metavar="CHARACTER", help="repeatable")
    purpose.add_argument("--clean", action="store_true", help="clean up each file's own character instead")
    batch.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    batch.add_argument("--format", choices=("glb", "fbx", "blend", "bvh", "vrma"), default="glb", help="default: glb")
    batch.add_argument(
        "--combine", action="store_true", help="one file for each character, with every clip as a named animation"
    )
    batch.add_argument("--pictures", action="store_true", help="put before-and-after pictures in the review page")
    batch.add_argument("--jobs", type=_count, default=1, metavar="N", help="local processes (default: 1)")
    batch.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster with shared storage")
    batch.add_argument(
        "--shard", type=_shard, metavar="I/N", help="do only the I-th of N equal shares, counting from 1"
    )
    batch.add_argument(
        "--timeout",
        type=_positive,
        default=600,
        metavar="SECONDS",
        help="fail a clip after this long without progress (default: 600)",
    )
    _add_recipe_flags(batch)
    _add_pair_flags(batch)

    demo = command("demo", "retarget a generated performance onto a bulky mannequin")
    demo.add_argument("-o", "--output", type=Path, default=Path("out"), metavar="DIR", help="default: out")
    command("doctor", "show versions and the device, and check the solver")
    return parser
