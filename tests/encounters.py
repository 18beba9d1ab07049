"""Stages the mannequin's encounters with the world, and measures them on Blender's own meshes."""

import math

import bpy
import numpy as np
from mathutils import Matrix

from camr_blender.humanoid.mannequin.encounters import HANDSHAKE_DISTANCE, Box, carry_box, shake_hands, sit_down
from camr_blender.humanoid.mannequin.routine import HANGING, act_out, hand_pose
from camr_blender.humanoid.skeleton import PART, TO_PARTS
from camr_blender.scene.data.skins import vertex_positions
from camr_blender.scene.showing.mannequins import add_box, add_mannequin, add_performer
from tests.bodies import body
from tests.staging import world_vertices


def standing_aside(character, height, name="Target"):
    armature = add_mannequin(character, name)
    armature.scale, armature.location, armature.rotation_euler.z = [height / 1.8] * 3, (3, 1, 0), 0.5
    bpy.context.view_layer.update()
    return armature


def block(name, size, centre):
    return add_box(name, Box(size, np.array([centre], float)))


def sitter(frames=slice(40, 52)):
    motion, seat, back = sit_down(body())
    return add_performer(body(), motion.take(frames), "Sitter"), add_box("Seat", seat), add_box("Back", back)


def carrier(frames=slice(0, 46, 1)):
    motion, box = carry_box(body())
    return add_performer(body(), motion.take(frames), "Carrier"), add_box("Box", Box(box.size, box.centres[frames]))


def drinker(frames=12):
    """A still mannequin with a cup in its right hand, against its mouth."""
    head = body().vertices[body().weights @ TO_PARTS[:, PART["head"]] > 0.5]
    lips = min(head[np.abs(head[:, 2] - 160) < 1.5], key=lambda point: point[1]) * (0, 1, 1)
    centre, still = lips - (0, 3.3, 4), np.zeros((frames, 3))
    holding = hand_pose(centre + (3.2, -1, -2), (-0.2, -0.3, 1), (-1, 0, -0.2), (0.5, -0.3, -1))
    hands = [[(0.0, pose), (1.0, pose)] for pose in (HANGING, holding)]
    motion = act_out(body(), body().joints[0] + still - (0, 0, 0.6), [still] * 2, hands, still[:, 0])
    source, cup = add_performer(body(), motion, "Drinker"), block("Cup", (6, 6, 11), centre)
    bpy.context.scene.frame_set(1)
    placed = cup.matrix_basis.copy()
    cup.parent, cup.parent_type, cup.parent_bone = source, "BONE", "RightHand"
    bpy.context.view_layer.update()
    cup.matrix_world = placed
    return source, cup


def greeters(frames=slice(24, 36)):
    motion = shake_hands(body()).take(frames)
    host, guest = (
        add_performer(body(), motion, "Host"),
        add_performer(body(), motion, "Guest", (0, -HANDSHAKE_DISTANCE / 100, 0)),
    )
    guest.rotation_euler.z = math.pi
    bpy.context.view_layer.update()
    return host, guest


def staff_in_hand(source):
    """It lies across the right palm of a character that stands at the origin."""
    staff = block("Staff", (3, 90, 3), (0, 0, 0))
    staff.parent, staff.parent_type, staff.parent_bone = source, "BONE", "RightHand"
    bone = source.data.bones["RightHand"]
    at_rest = Matrix.Translation((*(bone.head_local.xy[:] + np.array([-0.07, 0])), bone.head_local.z - 0.036))
    staff.matrix_basis = (bone.matrix_local @ Matrix.Translation((0, bone.length, 0))).inverted() @ at_rest
    bpy.context.view_layer.update()
    return staff


def skin_of(armature, character, frame, part=None):
    """In centimetres."""
    points = 100 * world_vertices(armature, frame)
    return points if part is None else points[character.weights @ TO_PARTS[:, PART[part]] > 0.5]


def from_box(points, box):
    """Signed centimetres, on the current frame."""
    matrix = np.array(box.matrix_world)
    scale = np.linalg.norm(matrix[:3, :3], axis=0)
    half = 100 * scale * vertex_positions(box.data).max(0)
    beyond = np.abs((points - 100 * matrix[:3, 3]) @ (matrix[:3, :3] / scale)) - half
    return np.linalg.norm(beyond.clip(min=0), axis=1) + beyond.max(1).clip(max=0)


def between(first, second):
    return np.linalg.norm(first[:, None] - second, axis=-1).min()
