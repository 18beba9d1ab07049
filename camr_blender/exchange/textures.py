"""Makes materials and images such that Blender's FBX exporter finds every texture, and engines can open them."""

import re
from pathlib import Path

import bpy

_SIGNATURES = {b"\x89PNG": ".png", b"\xff\xd8": ".jpg"}
_INPUTS = ("Base Color", "Emission Color", "Alpha")


def _image_behind(socket: bpy.types.NodeSocket) -> bpy.types.Node | None:
    nodes = [link.from_node for link in socket.links]
    for node in nodes:
        if node.type == "TEX_IMAGE" and node.image:
            return node
        inputs = [each for each in node.inputs if each.name not in ("Fac", "Factor", "Normal")]
        nodes += [link.from_node for each in inputs for link in each.links if link.from_node not in nodes]
    return None


def link_textures_directly() -> None:
    """The exporter sees only images that are plugged straight into a Principled BSDF, not tinted or unlit ones."""
    for tree in (material.node_tree for material in bpy.data.materials if material.node_tree and not material.library):
        output = tree.get_output_node("ALL")
        if output is None:
            continue
        surface = output.inputs["Surface"]
        shader = next((node for node in tree.nodes if node.type == "BSDF_PRINCIPLED"), None)
        images = {name: _image_behind(shader.inputs[name]) for name in _INPUTS if shader and name in shader.inputs}
        if shader is None and (unlit := _image_behind(surface)):
            shader, images = tree.nodes.new("ShaderNodeBsdfPrincipled"), {"Base Color": unlit}
        if shader is None:
            continue
        tree.links.new(shader.outputs[0], surface)
        for name, image in images.items():
            if image:
                tree.links.new(image.outputs["Alpha" if name == "Alpha" else "Color"], shader.inputs[name])


def name_images(folder: Path) -> None:
    """The exporter embeds an image under its file's name, and only one of any that share a name or have none."""
    taken: set[str] = set()
    for image in bpy.data.images:
        in_memory = image.packed_file or image.source == "GENERATED"
        if image.library or image.type not in ("IMAGE", "UV_TEST") or not in_memory:
            continue
        stem = re.sub(r"[^\w.-]", "_", Path(image.filepath.replace("\\", "/")).stem or image.name)
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        data = image.packed_file.data if image.packed_file else b""
        suffix = next((suffix for start, suffix in _SIGNATURES.items() if data.startswith(start)), "")
        path = folder / (stem + (suffix or ".png"))
        if not suffix and all(image.size):  # WebP, for one, which engines do not read from an FBX file
            converted = bpy.data.images.new(stem, *image.size, alpha=True)
            converted.pixels.foreach_set(image.pixels[:])
            converted.filepath_raw, converted.file_format = str(path), "PNG"
            converted.save()
            data = path.read_bytes()
            bpy.data.images.remove(converted)
            image.pack(data=data, data_len=len(data))
        image.filepath_raw = str(path)
