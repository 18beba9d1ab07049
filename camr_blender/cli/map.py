"""`camr map`: save the automatic bone map."""

import argparse

from ..bone_map import BoneMap
from ..exchange.importing import open_file
from ..scene.reading.characters import read_anatomy
from .arguments import check_outputs


def run(arguments: argparse.Namespace) -> int:
    check_outputs(arguments, arguments.output)
    source = read_anatomy(open_file(arguments.source, arguments.source_armature, for_motion=True))
    target = read_anatomy(open_file(arguments.target, arguments.target_armature, for_motion=False))
    BoneMap(source.bone_names, target.bone_names).save(arguments.output)
    for side, anatomy in (("source", source), ("target", target)):
        print(f"{side}: {len(anatomy.bone_names)} joints mapped, in doubt: {', '.join(anatomy.doubts) or 'none'}")
    return 0
