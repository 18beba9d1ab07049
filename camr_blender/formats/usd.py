"""Time in USD files. A time code is a unit of time, such as a second, and need not be a frame."""

from pathlib import Path

import numpy as np

SLOWEST, FASTEST = 10.0, 240.0  # frames a second


def in_frames(path: Path, folder: Path) -> tuple[Path, float]:
    """A stage whose time codes are frames, and their rate. If need be, a new one in `folder` with `path` as a layer."""
    from pxr import Sdf, Tf, Usd

    try:
        stage = Usd.Stage.Open(str(path))
    except Tf.ErrorException as error:
        raise RuntimeError("its stage does not open") from error
    codes, root = stage.GetTimeCodesPerSecond(), stage.GetRootLayer()
    attributes = (each for prim in stage.Traverse() for each in prim.GetAttributes())
    samples = np.array(max((each.GetTimeSamples() for each in attributes), key=len, default=[]))
    if np.allclose(samples, samples.round(), atol=1e-3) and SLOWEST <= codes <= FASTEST:
        return path, float(codes)
    keyed = [round(codes / float(np.median(np.diff(samples))), 2)] if len(samples) > 2 else []
    stated = [stage.GetFramesPerSecond()] * root.HasFramesPerSecond()
    fps = next((rate for rate in (*keyed, *stated) if SLOWEST <= rate <= FASTEST), 30.0)
    layer = Sdf.Layer.CreateNew(str(folder / "frames.usda"))
    for key in ("upAxis", "metersPerUnit", "defaultPrim"):
        if root.pseudoRoot.HasInfo(key):
            layer.pseudoRoot.SetInfo(key, root.pseudoRoot.GetInfo(key))
    layer.subLayerPaths.append(path.as_posix())  # USD scales a layer's times by the ratio of the two rates
    layer.timeCodesPerSecond = layer.framesPerSecond = fps
    if len(samples):
        layer.startTimeCode, layer.endTimeCode = (round(time * fps / codes) for time in samples[[0, -1]])
    layer.Save()
    return Path(layer.realPath), fps
