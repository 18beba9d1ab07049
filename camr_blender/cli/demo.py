"""`camr demo`: generated performances, from a slim mannequin onto a bulky one, and from a hound onto a boar."""

import argparse
import math

import bpy

from ..api import start
from ..batch.steps import pictured_bodies
from ..common.settings import Options
from ..creature.menagerie import BOAR, FRAMES, HOUND, make_animal, walk_and_graze
from ..exchange.exporting import export
from ..exchange.importing import empty_scene
from ..exchange.pictures import render_picture
from ..humanoid.mannequin.body import BULKY, SLIM, make_mannequin
from ..humanoid.mannequin.encounters import HANDSHAKE_DISTANCE, carry_box, shake_hands, sit_down
from ..humanoid.mannequin.routine import FPS, MOMENTS, perform
from ..humanoid.types import Character
from ..retargeting.report import summary
from ..retargeting.run import Retargeting
from ..scene.reading.world import Pair, Surroundings
from ..scene.showing.animals import add_animal, key_animal
from ..scene.showing.mannequins import add_box, add_mannequin, add_performer

SHOWN_FRAME = 55  # of each encounter


def _retarget(source: bpy.types.Object, target: bpy.types.Object, world: Surroundings) -> Retargeting:
    bpy.context.view_layer.update()
    solving = start(source, target, Options(), world=world)
    for result in solving.finish_all([target, *(pair.target for pair in world.partners)]):
        print(summary(result.report), flush=True)
    return solving


def _encounters(slim: Character, bulky: Character) -> list[Retargeting]:
    """In a row behind the routine. Sources are hidden where their targets take their places."""

    def target(name: str, height: float) -> bpy.types.Object:
        armature = add_mannequin(bulky, name)
        armature.scale, armature.location = [height / 1.8] * 3, (0.6, 3, 0)
        return armature

    (sitting, seat, back), (carrying, box), shaking = sit_down(slim), carry_box(slim), shake_hands(slim)
    sitter, chair = (
        add_performer(slim, sitting, "Sitting", (-2.4, 3, 0)),
        [add_box(*each, (-2.4, 3, 0)) for each in (("Seat", seat), ("Back", back))],
    )
    carrier, prop = add_performer(slim, carrying, "Carrying", (-0.8, 3, 0)), add_box("Box", box, (-0.8, 3, 0))
    host, guest = (
        add_performer(slim, shaking, name, (2.4, y, 0))
        for name, y in (("Host", 3.4), ("Guest", 3.4 - HANDSHAKE_DISTANCE / 100))
    )
    guest.rotation_euler.z = math.pi
    runs = [
        _retarget(sitter, target("camr sitting", 1.45), Surroundings(scenery=chair)),
        _retarget(carrier, target("camr carrying", 1.8), Surroundings(props=[prop])),
        _retarget(host, target("camr host", 1.85), Surroundings(partners=[Pair(guest, target("camr guest", 1.35))])),
    ]
    for thing in (each for source in (sitter, host, guest) for each in (source, *source.children)):
        thing.hide_set(True)
    return runs


def _grazing() -> Retargeting:
    """Behind all the others."""
    hound, boar = make_animal(HOUND), make_animal(BOAR)
    source, target = add_animal(hound, "Hound"), add_animal(boar, "camr boar")
    key_animal(source, hound, walk_and_graze(hound))
    source.location, target.location = (-1, 6.5, 0), (1, 6.5, 0)
    return _retarget(source, target, Surroundings())


def run(arguments: argparse.Namespace) -> int:
    empty_scene(FPS)
    slim, bulky = make_mannequin(SLIM), make_mannequin(BULKY)
    source = add_performer(slim, perform(slim), "Source", (-1.6, 0, 0))
    source.animation_data.action.name = "Routine"
    copied, target = add_mannequin(bulky, "Copied rotations"), add_mannequin(bulky, "camr")
    target.location.x = 1.6
    start(source, copied, Options(method="copy")).finish(copied)
    routine = pictured_bodies(_retarget(source, target, Surroundings()))
    columns = [(routine, round(seconds * FPS)) for seconds in MOMENTS.values()]
    columns += [(pictured_bodies(each), SHOWN_FRAME) for each in _encounters(slim, bulky)]
    columns.append((pictured_bodies(_grazing()), FRAMES - 1))
    blend, picture, action = (
        arguments.output / "demo.blend",
        arguments.output / "demo.png",
        target.animation_data.action,
    )
    export(blend, target, {action.name: action})
    render_picture(picture, columns)
    print(f"Wrote {blend} and {picture}")
    return 0
