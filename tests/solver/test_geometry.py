from dataclasses import replace

import numpy as np
import pytest
import torch

from camr_blender.humanoid.mannequin.body import Build, make_mannequin
from camr_blender.humanoid.pose import copy_rotations
from camr_blender.humanoid.sampling import SLICES
from camr_blender.humanoid.skeleton import JOINT, PART, TO_BODY_JOINTS, TO_PARTS
from camr_blender.solver.contacts.contact_list import list_contacts
from camr_blender.solver.geometry.correspondence import describe_places, find_places, match_vertices
from camr_blender.solver.geometry.kinematics import MotionTensors, full_pose
from camr_blender.solver.geometry.proximity import clearance
from camr_blender.solver.geometry.surface import pose_surface, reference_pose
from camr_blender.solver.paper.triangles import Groups, intersecting
from camr_blender.solver.paper.vertex_contacts import detect_vertex_contacts
from camr_blender.solver.plan.source_analysis import analyse_source
from camr_blender.solver.terms.penetration import ARMS, HAND_AND_FOREARM_PROBES, deepest
from tests.bodies import body, bulky, prepared, routine, with_joint


def surface_of(character):
    return prepared(character).surface


def with_inner_shell(character):
    trunk = (character.weights @ TO_PARTS)[:, PART["torso"]] > 0.9
    inner = character.triangles[trunk[character.triangles].all(1)] + len(character.vertices)
    vertices = np.concatenate([character.vertices, (character.vertices - (0, 0, 120)) * (0.6, 0.6, 0.8) + (0, 0, 120)])
    return replace(
        character,
        vertices=vertices,
        triangles=np.concatenate([character.triangles, inner]),
        weights=np.tile(character.weights, (2, 1)),
    )


@pytest.mark.parametrize(
    "damage",
    [
        lambda c: c,
        lambda c: replace(c, triangles=c.triangles[:, ::-1]),
        with_inner_shell,
        lambda c: replace(c, triangles=np.delete(c.triangles, slice(0, None, 60), 0)),
    ],
    ids=["plain", "flipped normals", "inner shell", "holes"],
)
def test_depth_is_measured_from_the_outer_surface(damage):
    surface = surface_of(damage(body()))
    front = body().vertices[np.abs(body().vertices[:, [0, 2]] - (0, 120)).max(1) < 2, 1].min()
    points = torch.tensor([[[0, front + depth, 120] for depth in (-5, -1, 2, 6)]], dtype=torch.float32)
    found = clearance(surface, pose_surface(surface, reference_pose(surface.joints)), points, PART["torso"])
    assert np.allclose(found[0][0], (5, 1, -2, -6), atol=0.7)


def test_the_search_by_clusters_finds_what_a_search_of_every_sample_does():
    surface, motion = surface_of(bulky()), copy_rotations(body(), routine(slice(60, 200, 7)), bulky())
    posed = pose_surface(surface, full_pose(surface.joints, MotionTensors.of(motion)))
    for arm, (distance, _) in zip(ARMS, deepest(surface, posed, ARMS), strict=True):
        points = posed.points[:, list(arm.probes[:HAND_AND_FOREARM_PROBES])]
        exact = torch.stack([clearance(surface, posed, points, part)[0] for part in arm.obstacles]).amin(0)
        errors = (distance[:, :HAND_AND_FOREARM_PROBES] - exact)[exact.abs() < 2].abs()
        assert len(errors) > 200 and (errors > 0.3).float().mean() < 0.01


def test_geodesics_go_round_the_body():
    surface = surface_of(body())
    left, right = (SLICES[PART[f"foot.{side}"]].start for side in "lr")
    assert (
        surface.geodesic[surface.landmark[left], right]
        > 120
        > 3 * (surface.points[left] - surface.points[right]).norm()
    )


def test_the_routines_contacts_are_found():
    source = analyse_source(prepared(body()), MotionTensors.of(routine()), 30, stand_in=False)
    contacts = list_contacts(source.touches, source.obstacles, 30)

    def at(frame):
        return {(c.hand, c.part) for c in contacts if c.first <= frame <= c.last}

    assert at(84) == {("hand.l", "hand.r"), ("hand.r", "hand.l")}
    assert at(174) >= {("hand.r", "head"), ("hand.l", "torso")}
    assert at(76) == set()


def test_the_papers_detection_gives_three_close_pairs():
    character = body()
    moving = replace(routine(np.array([150, 131, 132])), root=routine().root[:3] + np.arange(3)[:, None])
    moving = with_joint(with_joint(moving, "upper_arm.l", (0, 0.05, 0)), "upper_arm.r", (0, -0.05, 0))
    found = detect_vertex_contacts(character, surface_of(character).joints, MotionTensors.of(moving), [0, 1, 2])
    assert len(found[0]) < len(found[2]) and len(found[2]) >= 6 and len(found[2]) % 3 == 0
    assert set((character.weights @ TO_BODY_JOINTS)[found[2][:, 0]].argmax(1)) == {JOINT["hand.l"], JOINT["hand.r"]}


@pytest.mark.parametrize(("height", "margin", "found"), [(0.5, 0.0, False), (0.5, 1.0, True), (1.5, 1.0, False)])
def test_a_margin_finds_a_triangle_that_rests_on_another(height, margin, found):
    ground, standing = [[-5, -5, 0], [5, -5, 0], [0, 5, 0]], [[0, 0, height], [1, 0, height + 3], [0, 1, height + 3]]
    groups = Groups(torch.arange(6).view(2, 3), {0: torch.tensor([0]), 1: torch.tensor([1])})
    assert len(intersecting(groups, torch.tensor(ground + standing), margin=margin)) == found


def test_vertices_match_across_topologies():
    other = make_mannequin(cell=2.3)
    chosen = np.arange(0, len(body().vertices), 7)
    errors = np.linalg.norm(other.vertices[match_vertices(body(), other, chosen)] - body().vertices[chosen], axis=1)
    assert np.percentile(errors, 95) < 3


@pytest.mark.parametrize(("part", "towards"), [("head", (1, -0.3, -0.3)), ("head", (0, 0, 1)), ("torso", (0, 1, 0))])
@pytest.mark.parametrize("target", [bulky, lambda: body(Build(head=2.5))])
def test_places_keep_their_side_of_a_part(part, towards, target):
    slim, other, own = surface_of(body()), surface_of(target()), SLICES[PART[part]]
    sample = (slim.points[own] @ torch.tensor(towards, dtype=torch.float32)).argmax() + own.start
    match = find_places(other, torch.tensor([PART[part]]), describe_places(slim)[sample][None], 1)[0][0, 0]
    assert other.normals[match] @ slim.normals[sample] > 0.8
