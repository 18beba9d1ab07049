"""From the scene to arrays. Nothing here changes the scene."""
