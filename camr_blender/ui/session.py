"""The one owner of what the panel has read, what it is running, and what the user has changed since."""

from dataclasses import dataclass, field
from typing import Any

import bpy

from ..common.slices import Sliced
from ..retargeting.following import Following
from ..retargeting.recording import Recording
from ..retargeting.run import Retargeting
from ..worker.install.installation import Steps


@dataclass
class Job:
    """The work in the background, for the panel and the status bar to show."""

    steps: Steps
    timer: bpy.types.Timer | None  # that drives it, in a window
    text: str = ""
    share: float = 0.0


@dataclass(frozen=True)
class Reading:
    """A run whose reading of the scene an update may use again, while these two are as they were when it began."""

    run: Retargeting
    changes: int
    settings: str


@dataclass
class Live:
    following: Following
    chosen: str  # the settings that it was started with
    looked: float = 0.0  # when it last took the source's pose
    moved: float = 0.0  # and when that was a new one
    shown: bytes = b""  # the pose that it put on the screen, if that is still there
    asked_to_record: float = 0.0  # when, while the solver is not ready yet
    recording: Recording | None = None
    has_ended: bool = False  # the recording has, and is still to be keyed

    @property
    def is_recording(self) -> bool:
        return bool(self.recording or self.asked_to_record)


@dataclass
class Session:
    live: Live | None = None
    live_error: str = ""  # why it stopped by itself
    job: Job | None = None
    reading: Reading | None = None
    changes: int = 0  # that the user has made to the scene
    is_working: bool = False  # so that what changes now is camr's own doing
    work: Sliced[Any] | None = None  # that holds Blender's data between its slices
    edits: int = 0  # that asked for an update; the scene keeps the number of its last one
    unsolved_edits: set[int] = field(default_factory=set)  # whose undo step no result's follows
    stepping: str = ""  # "undo" or "redo", while such a step is passed over
    is_result_edited: tuple[object, bool] = (None, False)  # with what that was found for


session = Session()
