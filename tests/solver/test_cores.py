import threading

import numpy as np
import pytest
import torch

from camr_blender.solver.maths.cores import by_frames, sharing_cores, side_by_side
from camr_blender.solver.maths.tensors import constant
from camr_blender.solver.solve_cache import forget_solves
from tests.bodies import bulky, positions, solved


@pytest.fixture
def three_cores():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


def test_pieces_run_at_once_each_on_one_thread_and_come_back_in_order(three_cores):
    meeting = threading.Barrier(3, timeout=20)
    with sharing_cores(), torch.no_grad():
        found = side_by_side(
            lambda n: (meeting.wait() * 0 + n, torch.get_num_threads(), torch.is_grad_enabled()), range(6)
        )
        assert torch.equal(by_frames(lambda span: torch.arange(1000)[span], 1000), torch.arange(1000))
    assert found == [(n, 1, False) for n in range(6)] and torch.get_num_threads() == 3


def test_an_error_in_any_piece_reaches_the_caller(three_cores):
    with sharing_cores(), pytest.raises(ZeroDivisionError):
        side_by_side(lambda n: 1 / (n - 4), range(9))


def test_the_result_does_not_depend_on_the_cores(three_cores):
    several = solved(slice(60, 150)).motion
    torch.set_num_threads(1)
    forget_solves()
    one = solved(slice(60, 150)).motion
    assert np.abs(positions(bulky(), several) - positions(bulky(), one)).mean() < 0.05


def test_pieces_of_a_solve_can_change_its_tensors_in_place(three_cores):
    meeting = threading.Barrier(3, timeout=20)
    with sharing_cores(), torch.inference_mode():
        rows = torch.zeros(3, 2)
        side_by_side(lambda n: rows[n].add_(meeting.wait() * 0 + n), range(3))
    assert rows.tolist() == [[0, 0], [1, 1], [2, 2]]


def test_a_constant_that_a_solve_made_can_be_used_for_a_gradient():
    values = torch.ones(2, requires_grad=True)
    with torch.inference_mode():
        constant((3.25, 4.75), values)
    (values * constant((3.25, 4.75), values)).sum().backward()
    assert values.grad.tolist() == [3.25, 4.75]
