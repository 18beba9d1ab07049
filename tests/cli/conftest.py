import bpy
import pytest

from camr_blender.exchange.exporting import export
from camr_blender.exchange.importing import empty_scene
from camr_blender.scene.showing.mannequins import add_mannequin
from tests.bodies import HIPS, WALK, bulky
from tests.staging import performer


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    """A folder with the clips walk.bvh and hips.bvh, and the character big in every format."""
    folder = tmp_path_factory.mktemp("library")
    for name, frames in (("walk", slice(WALK.start, 12)), ("hips", slice(HIPS.stop - 6, HIPS.stop))):
        empty_scene()
        source = performer(frames)
        export(folder / "clips" / f"{name}.bvh", source, {name: source.animation_data.action})
    empty_scene()
    add_mannequin(bulky(), "Big").children[0].data.materials.append(bpy.data.materials.new("Fur"))
    bpy.ops.export_scene.gltf(filepath=str(folder / "big.glb"))
    bpy.ops.export_scene.fbx(filepath=str(folder / "big.fbx"), add_leaf_bones=False)
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "big.blend"), copy=True)
    return folder
