"""Opens and saves files with Blender, for the command line."""
