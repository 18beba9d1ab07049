"""The `paper` method: encoder-space optimisation as published, frame by frame."""

import torch
from torch import Tensor

from ...common.settings import Tuning
from ...humanoid.skeleton import FEET
from ...humanoid.types import Character
from ...worker.requests import PairRequest
from ..contacts.foot_contacts import detect_foot_contacts
from ..geometry.correspondence import match_vertices
from ..geometry.kinematics import ROOT, corrected, forward_kinematics
from ..geometry.surface import Surface
from ..learned.network import ENCODING, HeldDecoder, Network
from ..learned.running import run_network
from ..maths.cores import flushing_denormals
from ..maths.tensors import gaussian_filter, take, tensor
from ..maths.timeline import Progress, knot_frames, through_knots
from ..plan.source_analysis import SourceAnalysis
from ..terms.footholds import FootPlan
from ..terms.problem import Body, Problem
from ..terms.temporal import UPPER
from .adam import Adam
from .energy import Frame, FrameEnergy, Mesh
from .triangles import thinned
from .vertex_contacts import detect_vertex_contacts

ROOT_STEP = 10.0  # cm; the optimiser's steps in root velocity are a hundredth of this
ENCODING_STEP = 0.1  # likewise for the encoding
JOINT_STEP = 0.1  # radians, likewise, for the ablation that optimises the pose itself
MEMORY = 0.9  # the share of one frame's change of encoding that the next one starts with
STEADYING = 0.8  # steps over which the trunk and arms are smoothed, for colliding pairs come and go
SOURCE_VERTICES, TARGET_VERTICES = 12_000, 3_000


def _frames(
    analysis: SourceAnalysis, source: Surface, problem: Problem, fps: float, pair: PairRequest
) -> tuple[list[Frame], Character]:
    source_mesh, target_mesh = thinned(pair.source, SOURCE_VERTICES), thinned(pair.target, TARGET_VERTICES)
    joints, knots = analysis.pose.positions, knot_frames(len(problem.floor))
    found = detect_vertex_contacts(source_mesh, source.joints, analysis.clip, knots.tolist())
    matched = tensor(match_vertices(source_mesh, target_mesh, torch.cat(found).numpy()))
    # A foot is planted in a step if it is on all the frames since the last.
    lifted = ~tensor(detect_foot_contacts(joints.numpy(), source.joints.numpy(), fps))
    planted = lifted.cumsum(0)[knots].diff(dim=0, prepend=torch.zeros_like(knots[:1, None]).expand(1, len(FEET))) == 0
    moves, root_moves = (path[knots].diff(dim=0, prepend=path[:1]) for path in (joints, problem.copy.root))
    return [
        Frame(take(problem.copy, knots[at : at + 1]), pairs, planted[at], moves[at], root_moves[at])
        for at, pairs in enumerate(matched.split([len(each) for each in found]))
    ], target_mesh


@torch.inference_mode(False)  # Adam needs gradients
def solve_paper(
    network: Network,
    source: Surface,
    analysis: SourceAnalysis,
    body: Body,
    problem: Problem,
    plan: FootPlan,
    fps: float,
    pair: PairRequest,
    tuning: Tuning,
    progress: Progress,
) -> Tensor:
    surface = body.surface
    frames, target = _frames(analysis, source, problem, fps, pair)
    mesh = Mesh(target, surface, tuning.geodesic_weights)
    trace = run_network(network, analysis, body, problem, plan, fps)
    predicted = trace.correction.cpu() * surface.movable

    def joints_at(at: int, correction: Tensor) -> Tensor:
        return forward_kinematics(surface.joints, corrected(frames[at].copy, correction)).positions[0]

    before = joints_at(0, predicted[0])
    # What ESO has changed so far: the encoding and the root's place, and through them the decoder's state.
    change, state_change, corrections = before.new_zeros(ENCODING + 3), 0 * trace.before[0], []
    optimiser = Adam(change)

    def solve_frame(at: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        held = trace.context[at], trace.before[at], trace.hips[at]
        plain, plain_state = HeldDecoder(network, *held)(trace.encoding[at])
        decode = HeldDecoder(network, held[0], held[1] + state_change, held[2])

        start = torch.cat([MEMORY * change[:ENCODING], change[ENCODING:]])
        if tuning.use_eso:
            encoding = trace.encoding[at] + ENCODING_STEP * start[:ENCODING].to(network.device)
            turns = (decode(encoding)[0] - plain)[:, :ROOT].cpu()
            slope = ENCODING_STEP * decode.jacobian(encoding, list(range(ROOT))).cpu()
        else:
            slope = JOINT_STEP * torch.eye(3 * ROOT, ENCODING)
            turns = (slope @ start[:ENCODING]).view(1, ROOT, 3)
        first = predicted[at] + torch.cat([turns, ROOT_STEP * start[ENCODING:].view(1, 1, 3)], 1) * surface.movable
        slope = torch.block_diag(slope, ROOT_STEP * torch.eye(3))
        slope *= surface.movable.repeat_interleave(3, 0)
        energy = FrameEnergy(mesh, surface.joints, frames[at], first, before, tuning)
        step = optimiser.minimise(lambda tried: energy(slope @ tried), 0 * start)
        correction, best = first + (slope @ step).view_as(first), start + step
        encoding = trace.encoding[at] + ENCODING_STEP * best[:ENCODING].to(network.device)
        state = decode(encoding)[1] if tuning.use_eso else plain_state
        return correction, best, state - plain_state, joints_at(at, correction)

    with flushing_denormals():
        for at in range(len(frames)):
            progress(at / len(frames))
            correction, change, state_change, before = solve_frame(at)
            corrections.append(correction)
    solved = torch.cat(corrections)
    solved[:, UPPER] = gaussian_filter(solved[:, UPPER], STEADYING)
    return through_knots(solved, len(problem.floor))
