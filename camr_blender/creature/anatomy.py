"""A rig as a creature: its chains as joints, in a stance, in standard space.

That space has 100 cm from the middle of the skin to the feet, which is about what a humanoid has.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..errors import RetargetError
from ..humanoid.parts import MOST_LEGS
from ..humanoid.pose import blend_skin
from ..humanoid.rig.anatomy import Anatomy, merged
from ..humanoid.rig.binding import moved
from ..humanoid.rig.hierarchy import deforming_hierarchy
from ..humanoid.rig.names import meanings_of
from ..humanoid.rig.skin_evidence import coverage_of
from ..humanoid.rotations import about
from ..humanoid.types import Array, BodyPlan, Chain, Character, Rig, Skin
from .chains import Bones, corrected, find_bones
from .figure import Figure, figure_of, joined_by_skin, stand_in_skin, tubes, vertex_areas
from .stances import typical_pose, under_their_legs
from .standing import Standing, find_standing

SIZE = 100.0  # cm
STAND_IN_RADIUS = 3.0  # cm
LEVEL = 0.99  # cosine of a tilt within which a rest pose stands in the scene
Survey = Callable[[], Array | None]  # the [F, B, 4, 4] world matrices of a rig's bones through its clip, if it has one


def _stand(rig: Rig, figure: Figure, survey: Survey, *, is_bare: bool) -> tuple[Standing, Array, bool] | None:
    """With each bone's [B, 4, 4] move from rest into that stance, and whether the stance is the rest pose."""
    at_rest = find_standing(figure, rig.bones, rig.axes)
    found = (at_rest, np.tile(np.eye(4), (len(rig.bones), 1, 1)), True) if at_rest else None
    if (is_bare or not at_rest) and (poses := survey()) is not None:
        moves = typical_pose(figure, poses) @ np.linalg.inv(rig.rest)
        in_clip = find_standing(figure.moved(moves), rig.bones, rig.axes)
        is_level = at_rest and at_rest.to_body[2, 2] > LEVEL
        if in_clip and not (at_rest and is_level and len(at_rest.legs) >= len(in_clip.legs)):
            return in_clip, moves, False
    return found


def _joints(figure: Figure, found: Bones) -> tuple[list[int], list[int], list[Chain]]:
    """Each joint's bone and parent, and the chains. A foot without a bone still has a joint."""
    limbs = {name: own for name, own in found.chains.items() if own and not name.startswith("foot")}
    holders = [figure.parents[own[0]] for own in limbs.values()]
    top = figure.fork(holders) if min(holders) >= 0 else -1
    trunk = (
        sorted({bone for each in holders for bone in figure.line(each) if figure.carries[top, bone]})
        if top >= 0
        else []
    )
    beside = [bool(figure.sides[bone]) for bone in trunk]  # a collar bone rides on the trunk
    bones = [
        top,
        *sorted(
            (b for b, off in zip(trunk, beside, strict=True) if b != top and not off), key=lambda b: len(figure.line(b))
        ),
    ]
    chains, joint_of = [], {bone: joint for joint, bone in enumerate(bones)}

    def holder(bone: int) -> int:
        return next((joint_of[above] for above in figure.line(bone)[-2::-1] if above in joint_of), 0)

    parents = [-1, *map(holder, bones[1:])]
    for name, own in sorted(limbs.items(), key=lambda each: len(figure.line(each[1][0]))):
        role, _, side = name.partition(".")
        foot = (found.chains.get(name.replace("leg", "foot")) or [-1]) if role.startswith("leg") else []
        joints = list(range(len(bones), len(bones) + len(own) + len(foot)))
        parents += [holder(own[0]), *joints[:-1]]
        bones += [*own, *foot]
        joint_of |= dict(zip(own, joints, strict=False))
        order = sum(other.startswith("leg") and other.endswith(side) and other < name for other in limbs) if foot else 0
        chains.append(Chain(role.rstrip("0123456789"), joints, side, order, len(own) if foot else 0))
    return bones, parents, [Chain("trunk", list(range(min(chain.joints[0] for chain in chains)))), *chains]


def _tips(figure: Figure, bones: list[int], chains: list[Chain], joints: Array, skin: tuple[Array, Array]) -> Array:
    """Also places the joint of a foot that has no bone. `skin` is the vertices and their [V, J] weights."""
    tips, (vertices, weights) = joints.copy(), skin
    for chain in chains[1:]:
        last = chain.joints[-1]
        tips[last] = figure.path([bones[joint] for joint in chain.joints if bones[joint] >= 0])[-1]
        if chain.role == "neck":  # a head points with its muzzle, however long its ears are
            skull = figure.skin_of(bones[last])
            tips[last] = skull[skull[:, 1] <= np.percentile(skull[:, 1], 10)].mean(0)
        elif chain.role == "leg" and bones[last] < 0:
            joints[last] = tips[last]
        elif chain.role == "leg" and not len(vertices):  # a capture's last joint is where its paw turns
            tips[last] = joints[last]
        elif chain.role == "leg" and weights[:, last].any():
            tips[last] = vertices[weights[:, last] >= min(0.5, 0.9 * weights[:, last].max())].mean(0)
    return tips


def _stand_in(plan: BodyPlan, joints: Array) -> tuple[Array, Array, Array]:
    """Vertices, triangles and [V, J] weights of tubes along its joints."""
    lasts = [chain.joints[-1] for chain in plan.chains[1:]]
    starts, ends = np.array([*plan.parents[1:], *lasts]), np.vstack([joints[1:], plan.tips[lasts]])
    vertices, triangles, own = tubes(joints[starts], ends, STAND_IN_RADIUS)
    return vertices, triangles, np.eye(len(joints), dtype=np.float32)[starts[own]]


def creature_anatomy(rig: Rig, skins: list[Skin], given: Mapping[str, str], survey: Survey) -> Anatomy | None:
    """None if it has no legs to stand on."""
    rig = deforming_hierarchy(rig, 1)
    if not all(np.isfinite(skin.vertices).all() and np.isfinite(skin.weight_values).all() for skin in skins):
        return None
    figure = figure_of(rig, skins)
    is_bare = figure is None or len(np.unique(figure.owners)) < 5  # a collar or a saddle is no body
    figure = figure_of(rig, [stand_in_skin(rig, survey())]) if is_bare else figure
    if figure is None or not (
        stood := _stand(rig, figure := joined_by_skin(figure, rig.tails), survey, is_bare=is_bare)
    ):
        return None
    standing, stance, is_rest = stood
    if len(standing.legs) > 2 * MOST_LEGS:
        raise RetargetError(
            f"'{rig.name}' was taken for a creature with {len(standing.legs)} legs. The most is {2 * MOST_LEGS}."
        )
    shifts = under_their_legs(rig, standing, stance)
    standing, stance = replace(standing, figure=standing.figure.moved(shifts)), shifts @ standing.to_body @ stance
    found = corrected(find_bones(standing, rig.bones), standing.figure, given, rig.bones, rig.name)
    if not any(own for name, own in found.chains.items() if name.startswith("leg")):
        raise RetargetError(f"The bone map leaves '{rig.name}' no leg. Give it one.")
    bones, parents, chains = _joints(standing.figure, found)
    joint_of = {bone: joint for joint, bone in enumerate(bones) if bone >= 0}
    # A loose branch that has no joint stays loose, and so gets keys of its own.
    is_limb = figure.carries[:, list(joint_of)].any(1)
    rig = replace(rig, parents=tuple(np.where(is_limb, figure.parents, rig.parents).tolist()))
    owners = np.array(
        [next((joint_of[b] for b in rig.lineage(bone) if b in joint_of), 0) for bone in range(len(rig.bones))]
    )
    flesh = None if is_bare else merged([(skin, _weights(skin, owners, len(bones))) for skin in skins])
    area = coverage_of(skins, len(rig.bones)).area
    anatomy = Anatomy(
        rig, meanings_of(rig.bones), found.names(rig.bones), [], np.array(bones), owners, flesh,
        area / max(area.sum(), 1e-30), skins=tuple(skins),
    )  # fmt: skip
    is_level = is_rest and bool(standing.to_body[2, 2] > LEVEL)
    return replace(anatomy, creature=(*_bound(anatomy, standing, stance, parents, chains, is_level=is_level), is_level))


def _weights(skin: Skin, owners: Array, count: int) -> Array:
    weights = np.zeros((len(skin.vertices), count), np.float32)
    np.add.at(weights, (skin.weight_vertices, owners[skin.weight_bones]), skin.weight_values)
    return weights


def _bound(
    anatomy: Anatomy, standing: Standing, stance: Array, parents: list[int], chains: list[Chain], *, is_level: bool
) -> tuple[Array, Character]:
    """The move from the world to standard space, and the character. `stance` takes each bone to the body's axes."""
    figure, bones, flesh = standing.figure, anatomy.bones, anatomy.flesh
    carriers = np.where(bones >= 0, bones, bones[np.maximum(parents, 0)])
    moves, joints = (
        stance[carriers] if bones[0] >= 0 else stance[np.where(carriers < 0, bones.max(), carriers)],
        figure.heads[bones],
    )
    legs = [chain for chain in chains if chain.role == "leg"]
    joints[0] = joints[[leg.joints[0] for leg in legs]].mean(0)
    skin = (
        (blend_skin(flesh.vertices, flesh.weights, moves[:, :3]), flesh.weights)
        if flesh
        else (joints[:0], np.zeros((0, len(bones))))
    )
    tips = _tips(figure, bones.tolist(), chains, joints, skin)
    toes = tips[[leg.joints[-1] for leg in legs]]
    middle = np.average(skin[0], 0, vertex_areas(skin[0], flesh.triangles)) if flesh else joints[0]
    scale = SIZE / np.linalg.norm(toes - middle, axis=1).mean()
    floor = min(figure.skin_of(bones[leg.joints[leg.ankle - 1]])[:, 2].min() for leg in legs)
    to_reference = np.diag([scale, scale, scale, 1]) @ about(np.eye(3), np.array([0, joints[0, 1], floor]), np.zeros(3))
    # One that does not stand in the scene is stood up on its object's origin, facing as characters do.
    to_standard = to_reference @ standing.to_body
    if not is_level:
        to_standard = about(scale * np.eye(3), anatomy.rig.placement[:3, 3], np.zeros(3))
    bind = (to_reference @ moves @ np.linalg.inv(to_standard))[:, :3]
    joints, tips = moved(to_reference, joints), moved(to_reference, tips)
    for joint in chains[0].joints:
        own = anatomy.owners[figure.owners] == joint
        tips[joint] = (
            moved(to_reference, np.average(figure.points[own], 0, figure.areas[own])) if own.any() else joints[joint]
        )
    plan = BodyPlan(parents, chains, tips)
    if flesh:
        vertices = moved(to_standard, flesh.vertices).astype(np.float32)
        return to_standard, Character(
            joints, bones >= 0, bind, vertices, flesh.triangles, flesh.weights, flesh.softness, plan=plan
        )
    vertices, triangles, weights = _stand_in(plan, joints)
    own = bind[weights.argmax(1)]
    vertices = np.linalg.solve(own[..., :3], (vertices - own[..., 3])[..., None])[..., 0].astype(np.float32)
    return to_standard, Character(joints, bones >= 0, bind, vertices, triangles, weights, stand_in=True, plan=plan)
