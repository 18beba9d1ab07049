"""Runs commands, and reads what they wrote."""

from camr_blender.cli import main
from camr_blender.exchange.importing import open_file
from tests.staging import named, tracks


def camr(*arguments):
    return main([str(argument) for argument in arguments])


def copy(source, target, output, *flags):
    assert camr("retarget", source, target, "-o", output, "--method", "copy", *flags) == 0
    return output


def played(path, count=12, rename=named):
    armature = open_file(path, for_motion=True)
    first, last = (round(frame) for frame in armature.animation_data.action.frame_range)
    assert last - first + 1 == count
    return armature, tracks(armature, range(first, last + 1), rename=rename)
