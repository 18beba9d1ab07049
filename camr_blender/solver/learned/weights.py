"""The network's file: half-precision arrays in an .npz, which cannot run code."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ...errors import RetargetError
from .network import BODY_GAIN, Network

FORMAT_VERSION = 2
_ADDED_IN_2 = ("sense_net.", "sense_gates.", "sense_shortcut.")


def save_network(network: Network, path: Path) -> None:
    arrays = {name: value.cpu().numpy() for name, value in network.state_dict().items()}
    halved = {name: value.astype(np.float16) if value.ndim == 2 else value for name, value in arrays.items()}
    with path.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, **halved)


def load_network(path: Path) -> Network:
    with torch.device("meta"):  # or eight million random weights would be drawn, only to be overwritten
        network = Network()
    try:
        with np.load(path, allow_pickle=False) as arrays:
            version = arrays["format_version"]
            if version > FORMAT_VERSION:
                raise RetargetError(f"The weights in {path} were made for a newer camr. Update camr.")
            state = {name: torch.from_numpy(arrays[name]).float() for name in arrays if name != "format_version"}
        network.load_state_dict(_from_version_1(state, network) if version == 1 else state, assign=True)
    except RetargetError:
        raise
    except Exception as error:  # numpy, zipfile and zlib each have their own errors for a damaged file
        raise RetargetError(f"The weights in {path} are missing or damaged ({error}). Install camr again.") from error
    return network.eval().requires_grad_(False)


def _from_version_1(old: dict[str, Tensor], network: Network) -> dict[str, Tensor]:
    """The same function in today's layers. Version 1 had no demands, and standardised the body's features."""
    state = {
        name: torch.zeros(value.shape) if name.startswith(_ADDED_IN_2) else old[name]
        for name, value in network.state_dict().items()
    }
    gates = 0.3 * old["body_gates.weight"] / (old["body_norm.running_var"] + 1e-3).sqrt()
    state["body_gates.weight"] = gates / BODY_GAIN
    state["decoder_low.inputs.bias"] = old["decoder_low.inputs.bias"] - gates @ old["body_norm.running_mean"]
    return state


def version_of(weights: Path) -> tuple[int, int]:
    """Changes when the file is replaced."""
    return (weights.stat().st_mtime_ns, weights.stat().st_size) if weights.is_file() else (0, 0)


def network_on(device: torch.device, weights: Path) -> Network:
    return _network_on(device, weights, version_of(weights))


@lru_cache(2)
@torch.inference_mode(False)  # ESO takes gradients through it
def _network_on(device: torch.device, weights: Path, version: tuple[int, int]) -> Network:
    network = load_network(weights).to(device)
    for weight in (each for each in network.parameters() if each.dim() == 2):
        weight.data = weight.data.T.contiguous().T  # products with a few rows are then half as quick again on a CPU
    return network
