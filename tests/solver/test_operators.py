"""What runs on a GPU, held against torch's own table of kernels. No Apple GPU is needed for that."""

import re
from pathlib import Path

import torchgen
from torch.utils._python_dispatch import TorchDispatchMode

from camr_blender.common.files import weights_path
from camr_blender.solver.learned.eso import EncoderSpace
from camr_blender.solver.learned.weights import load_network
from camr_blender.solver.terms.temporal import UPPER
from tests.bodies import body, prepared
from tests.solver.test_network import inputs

TABLE = Path(torchgen.__file__).parent / "packaged/ATen/native/native_functions.yaml"


class Listing(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names = set()

    def __torch_dispatch__(self, operator, types, arguments=(), keywords=None):
        self.names.add(operator.name().removeprefix("aten::"))
        return operator(*arguments, **(keywords or {}))


def runs_on_apple(name, entries):
    entry = entries[name]
    if re.search(r"^ +.*\b(MPS|Composite\w+)\b.*: ", entry, re.M):
        return True
    if delegate := re.search(r"structured_delegate: (\S+)", entry):
        return runs_on_apple(delegate[1], entries)
    return "dispatch:" not in entry


def test_the_network_and_eso_use_only_operators_that_an_apple_gpu_has():
    entries = {each.partition("(")[0]: each for each in TABLE.read_text(encoding="utf-8").split("\n- func: ")}
    network, given, surface = load_network(weights_path()), inputs(), prepared(body()).surface
    with Listing() as listing:
        network.describe_bodies([surface])
        trace = network(*given)[0]
        EncoderSpace(network, trace, UPPER).step_towards(trace.correction[:, 0], trace.correction[:, 0] + 0.1)
    assert len(listing.names) > 20 and [name for name in listing.names if not runs_on_apple(name, entries)] == []
    assert not runs_on_apple("geqrf", entries)
