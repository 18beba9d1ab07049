"""`camr clean`: a retarget of a character onto itself."""

from .retarget import run

__all__ = ["run"]
