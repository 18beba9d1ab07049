from dataclasses import replace

import numpy as np
import pytest
import torch

from camr_blender import RetargetError
from camr_blender.common.files import weights_path
from camr_blender.humanoid.skeleton import BODY_JOINTS, JOINT, both
from camr_blender.solver.geometry.kinematics import Pose, to_matrix
from camr_blender.solver.geometry.surface import reference_pose
from camr_blender.solver.learned import network as layers
from camr_blender.solver.learned.demands import DEMANDS, joint_pulls
from camr_blender.solver.learned.eso import EncoderSpace
from camr_blender.solver.learned.network import HIDDEN, HeldDecoder, Network
from camr_blender.solver.learned.weights import FORMAT_VERSION, load_network, network_on
from camr_blender.solver.optimise.residuals import make_residuals
from camr_blender.solver.terms.temporal import UPPER
from tests.bodies import body


def inputs(frames=4):
    torch.manual_seed(0)
    widths = (layers.MOTION_FEATURES + layers.TOUCH_FEATURES, layers.POSE_FEATURES, DEMANDS)
    by_frame = [0.3 * torch.randn(frames, 1, width) for width in widths]
    return (
        *by_frame,
        torch.randn(1, layers.BODY_FEATURES),
        torch.eye(3).expand(frames, 1, 3, 3),
        torch.zeros(4, 1, HIDDEN),
    )


def test_beside_its_senses_the_network_has_the_papers_size():
    sizes = [value.numel() for name, value in Network().named_parameters() if not name.startswith("sense_")]
    assert 6.5e6 < sum(sizes) < 6.8e6


@pytest.mark.parametrize("joint", both("upper_arm") + both("forearm"))
def test_the_encoding_turns_each_limb_alone_and_far(joint):
    network = load_network(weights_path())
    trace = network(*inputs())[0]
    wanted = trace.correction[:, 0].clone()
    wanted[:, joint, 2] += 0.3
    space, reached = EncoderSpace(network, trace, UPPER), trace.correction[:, 0]
    for _ in range(4):  # as many as a solve takes
        reached = space.step_towards(reached, wanted)
    assert (reached - wanted).abs().max() < 0.3 / 4


def test_the_held_decoder_starts_from_the_networks_own_result():
    network = load_network(weights_path())
    trace, _ = network(*inputs())
    held = HeldDecoder(network, trace.context, trace.before, trace.hips)(trace.encoding)[0]
    assert torch.allclose(held, trace.correction, atol=1e-4)


def pushed_hand(gap):
    """A T pose whose left hand is `gap` above its own trunk."""
    pose = reference_pose(torch.tensor(body().joints, dtype=torch.float32))
    influence = torch.eye(BODY_JOINTS)[JOINT["hand.l"]] - torch.eye(BODY_JOINTS)[JOINT["spine2"]]
    point, up = pose.positions[:, [JOINT["hand.l"]]], torch.tensor([0.0, 0, 1])
    return make_residuals(point, up, influence, torch.tensor([[gap]]), 16.0, 1.5), pose


def test_a_sunken_hand_pulls_only_on_the_joints_that_can_free_it():
    pulls = joint_pulls(*pushed_hand(-3.0))[0]
    arm = [JOINT[f"{name}.l"] for name in ("shoulder", "upper_arm", "forearm", "hand")]
    assert pulls.abs().sum(1).nonzero()[:, 0].tolist() == arm
    assert (pulls[arm, 2] > 0).all() and (pulls[arm[:3], 4] < 0).all()
    assert not joint_pulls(*pushed_hand(0.5)).any()


@pytest.mark.parametrize("seed", range(3))
def test_pulls_do_not_depend_on_where_the_character_stands_or_faces(seed):
    torch.manual_seed(seed)
    turn, shift = to_matrix(torch.randn(3)), 100 * torch.randn(3)
    residuals, pose = pushed_hand(-3.0)
    elsewhere = replace(residuals, point=residuals.point @ turn.T + shift, direction=residuals.direction @ turn.T)
    moved = joint_pulls(elsewhere, Pose(turn @ pose.rotations, pose.positions @ turn.T + shift))
    assert torch.allclose(moved, joint_pulls(residuals, pose), atol=1e-3)


def test_weights_of_format_1_compute_what_they_did(tmp_path):
    torch.manual_seed(1)
    old = Network().requires_grad_(False)
    mean, variance = torch.randn(layers.BODY_FEATURES), torch.rand(layers.BODY_FEATURES)
    stored = {name: value for name, value in old.state_dict().items() if not name.startswith("sense_")}
    stored |= {
        "body_norm.running_mean": mean,
        "body_norm.running_var": variance,
        "body_norm.num_batches_tracked": torch.tensor(1500),
    }
    np.savez(tmp_path / "old.npz", format_version=1, **{name: value.numpy() for name, value in stored.items()})

    motion, pose, _, shape, hips, state = given = inputs()
    low = old.encoder_low(old.encoder_low.inputs(motion), state[0])
    encoding = old.encoder_high(old.encoder_high.inputs(low), state[1])
    context = old.pose_gates(pose) + 0.3 * old.body_gates((shape - mean) / (variance + 1e-3).sqrt())
    first = old.decoder_low(old.decoder_low.inputs(encoding) + context, state[2])
    expected = old.read_out(old.decoder_high(old.decoder_high.inputs(first), state[3]), hips)
    assert torch.allclose(load_network(tmp_path / "old.npz")(*given)[0].correction, expected, atol=1e-5)


def test_damaged_and_newer_weights_are_explained(tmp_path):
    (path := tmp_path / "camr.npz").write_bytes(weights_path().read_bytes()[:100_000])
    with pytest.raises(RetargetError, match="missing or damaged"):
        load_network(path)
    np.savez(path, format_version=FORMAT_VERSION + 1)
    with pytest.raises(RetargetError, match="newer camr"):
        load_network(path)


def test_weights_that_are_replaced_are_loaded_again(tmp_path):
    path, cpu = tmp_path / "weights.npz", torch.device("cpu")
    path.write_bytes(weights_path().read_bytes())
    assert network_on(cpu, path) is network_on(cpu, path)
    path.write_bytes(b"not weights")
    with pytest.raises(RetargetError, match="damaged"):
        network_on(cpu, path)
