"""What `build.py` needs to make the add-on's zips. It runs on any current Python, with no package but pip."""
