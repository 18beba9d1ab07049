# godot3-server -s play_in_godot.gd, in a project with clip.glb and times.json: prints each bone's place at those times.
extends SceneTree


func first_of(node, kind):
	if node.is_class(kind):
		return node
	for child in node.get_children():
		var found = first_of(child, kind)
		if found:
			return found


func _initialize():
	var file = File.new()
	file.open("res://times.json", File.READ)
	var scene = PackedSceneGLTF.new().import_gltf_scene("res://clip.glb", EditorSceneImporter.IMPORT_ANIMATION)
	root.add_child(scene)
	yield(self, "idle_frame")
	var player = first_of(scene, "AnimationPlayer")
	var skeleton = first_of(scene, "Skeleton")
	player.play(player.get_animation_list()[0])
	var poses = []
	for seconds in parse_json(file.get_as_text()):
		player.seek(seconds, true)
		var pose = {}
		for bone in skeleton.get_bone_count():
			var place = (skeleton.global_transform * skeleton.get_bone_global_pose(bone)).origin
			pose[skeleton.get_bone_name(bone)] = [place.x, place.y, place.z]
		poses.append(pose)
	print(to_json({"seconds": player.current_animation_length, "poses": poses}))
	quit()
