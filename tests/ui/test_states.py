"""Every button works in every state, and speaks an animator's words."""

import json
import random

import bpy
import numpy as np
import pytest

import camr_blender as camr
from camr_blender.retargeting.findings import mended, still_wrong
from camr_blender.scene.data.actions import assign, curves_of, playing_actions
from camr_blender.scene.showing.groups import painted_groups
from camr_blender.ui.retargeting import retarget_steps
from camr_blender.ui.session import Job, session
from camr_blender.ui.widgets import without_prefix
from tests.bodies import routine
from tests.staging import animate, keys_of, reopened, twin_of


@pytest.mark.parametrize("active", ["Source", "Target"])
def test_a_character_with_a_two_frame_pose_is_the_target(pair, panel, active):
    for frame in (1, 2):
        pair[1].pose.bones["Hips"].keyframe_insert("location", frame=frame)
    for armature in pair:
        armature.select_set(True)
    bpy.context.view_layer.objects.active, panel.method = bpy.data.objects[active], "copy"
    for _ in range(2):  # the second time both move
        panel.source = panel.target = None
        bpy.ops.camr.retarget()
        assert (panel.source, panel.target) == pair


def test_comparing_covers_partners_and_ends_when_a_picker_changes(settings):
    settings.method, partner, first = "copy", settings.partners.add(), settings.target
    partner.source, partner.target = twin_of(settings.source), twin_of(first)
    bpy.ops.camr.retarget()
    results = [each.animation_data.action for each in (first, partner.target)]
    bpy.ops.camr.compare()
    shown = [each.animation_data.action.name for each in (first, partner.target)]
    assert shown == [f"{result.name} (copied rotations)" for result in results]
    settings.target = twin_of(settings.source)
    assert [each.animation_data.action for each in (first, partner.target)] == results
    assert not bpy.ops.camr.compare.poll() and not set(shown) & set(bpy.data.actions.keys())


def test_disabling_the_add_on_ends_a_solve(settings):
    session.job = Job(retarget_steps(print), None, "Retargeting")
    next(session.job.steps)
    assert not bpy.ops.camr.retarget.poll()
    camr.unregister()
    camr.register()
    assert bpy.ops.camr.retarget.poll() and len(bpy.data.actions) == 1


@pytest.mark.parametrize(
    ("action", "name"),
    [("Armature.001|mixamo.com|Layer0", "Remy on Ogre"), ("Armature.001|Walk|Base Layer", "Walk on Ogre")],
)
def test_results_are_named_for_the_clip_and_the_character(pair, action, name):
    for armature, number, mesh in zip(pair, (1, 2), ("Remy", "Ogre_Body"), strict=True):
        armature.name, armature.children[0].name = f"Armature.00{number}", mesh
    pair[0].animation_data.action.name = action
    assert camr.retarget(*pair, method="copy").action.name == name


def test_the_bone_list_drops_what_all_names_start_with():
    names = ["mixamorig:Hips", "", "mixamorig:Head", "mixamorig:LeftHandIndex1"]
    assert [without_prefix(name, names) for name in names] == ["Hips", "", "Head", "L HandIndex1"]


def test_the_report_says_what_was_mended_what_is_wrong_and_what_to_try():
    def contact(part, gap):
        after = {"kept": gap < 1, "gap_cm": gap, "missed_frames": [[4, 6], [8, 9]]}
        return {"hand": "hand.l", "part": part, "before": {"kept": False}, "after": after}

    report = {
        "before": {"deepest_cm": 9.2, "foot_slide_cm_s": 4},
        "after": {"deepest_cm": 0.4, "foot_slide_cm_s": 2},
        "contacts": [contact("torso", 0.2), contact("head", 14)],
    }
    assert mended(report) == [
        "Contacts kept: 1 of 2. Before: none.",
        "The arms are out of the body. They were 9 cm deep.",
    ]
    reach, slide = still_wrong(report)
    assert (reach.text, reach.frames) == ("Left hand on head is out of reach, by 14 cm.", (4, 9))
    assert "untick" in reach.advice and "slide 2 cm" in slide.text and "Plant Feet" in slide.advice


class Animator:
    """Presses buttons, and remembers what must still be there."""

    def __init__(self, seed, folder):
        self.random, self.folder = random.Random(seed), folder
        self.actions = {action.name: keys_of(action) for action in bpy.data.actions}
        self.results, self.paint, self.layers = set(), {}, {}

    @property
    def settings(self):
        return bpy.context.scene.camr

    def press(self, name):
        if not (operator := getattr(bpy.ops.camr, name)).poll():
            return False
        try:
            return operator() == {"FINISHED"}
        except RuntimeError as error:
            assert "has no animation" in str(error) or "no contact" in str(error).lower(), error
            return False

    def retarget(self):
        self.settings.method, self.settings.push_to_nla = "copy", self.random.random() < 0.3
        if self.press("retarget"):
            assert self.settings.result in playing_actions(self.settings.target)
            self.results.add(self.settings.result.name)

    def clean_up(self):
        self.settings.method = "network"
        if self.press("clean_up"):
            self.results.add(self.settings.result.name)

    def update(self):
        self.settings.method = "network"
        if self.press("update"):
            self.results.add(self.settings.result.name)

    def preview(self):
        self.press("preview_contacts")

    def compare(self):
        self.press("compare")

    def swap(self):
        self.press("swap")

    def clear(self):
        self.press("clear_preview")

    def edit_keys(self):
        if keyed := [action for action in playing_actions(self.settings.target) if any(curves_of(action))]:
            action = self.random.choice(keyed)
            next(curves_of(action)).keyframe_points[0].co.y += 0.01
            self.actions[action.name] = keys_of(action)

    def fix(self):
        if self.press("add_fix_layer"):
            target = self.settings.target
            target.pose.bones["Head"].keyframe_insert("rotation_quaternion", frame=2)
            self.actions[target.animation_data.action.name] = keys_of(target.animation_data.action)
            self.layers[target.animation_data.action.name] = target.name

    def repaint(self):
        mesh = self.settings.target.children[0]
        if groups := [row.group for row in self.settings.contacts if row.group in mesh.vertex_groups]:
            name = self.random.choice(groups)
            mesh.vertex_groups[name].add([self.random.randrange(len(mesh.data.vertices))], 0.77, "REPLACE")
            self.paint[mesh.name, name] = painted_groups(mesh)[name][1].tolist()

    def choose_contact(self):
        self.settings.contact_index = self.random.randrange(len(self.settings.contacts) + 1)

    def change_target(self):
        armatures = [each for each in bpy.data.objects if each.type == "ARMATURE" and each != self.settings.source]
        self.settings.target = self.random.choice(armatures)

    def change_clip(self):
        if self.settings.source.name == "Source" and "Source" not in self.layers.values():
            assign(self.settings.source, bpy.data.actions[self.random.choice(["Short", "Clap"])])

    def reopen(self):
        reopened(self.folder)

    def check(self):
        assert {name: keys_of(bpy.data.actions[name]) for name in self.actions} == self.actions
        assert self.results <= set(bpy.data.actions.keys())
        for (mesh, name), weights in self.paint.items():
            assert painted_groups(bpy.data.objects[mesh])[name][1].tolist() == weights
        for name, armature in self.layers.items():
            assert bpy.data.actions[name] in playing_actions(bpy.data.objects[armature])
        for armature in (each for each in bpy.data.objects if each.type == "ARMATURE"):
            made_for = {json.loads(a["camr_result"])["target"] for a in playing_actions(armature) if "camr_result" in a}
            assert made_for <= {armature.name}


@pytest.mark.parametrize("seed", range(4))
def test_buttons_in_any_order_lose_nothing(settings, tmp_path, seed):
    twin_of(settings.target)
    for name, frames in (("Short", np.arange(128, 134)), ("Clap", np.arange(88, 94))):
        animate(settings.source, routine(frames), name=name).use_fake_user = True
    animator = Animator(seed, tmp_path)
    steps = "retarget retarget retarget preview compare compare clean_up swap clear edit_keys edit_keys fix repaint"
    steps += " repaint choose_contact change_target change_clip reopen update update"
    for step in ["retarget", "preview", *animator.random.choices(steps.split(), k=30), "reopen"]:
        print(step)
        getattr(animator, step)()
        animator.check()
