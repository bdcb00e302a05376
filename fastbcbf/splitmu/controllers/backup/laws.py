"""The paper's two filters as laws."""

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import Mask, add_scaled, where
from fastbcbf.kernels.memory import Floats
from fastbcbf.kernels.projection import clip, dot
from fastbcbf.splitmu.controllers.backup.flow import start_of
from fastbcbf.splitmu.controllers.backup.pair import Design, design_of, pair_at
from fastbcbf.splitmu.controllers.backup.prediction import row_of
from fastbcbf.splitmu.controllers.backup.program import FilterWork, filter_work, on_forces, present_at, solve_backup_qp
from fastbcbf.splitmu.controllers.law import Decision, Law, Reading, unfiltered
from fastbcbf.splitmu.dynamics import Wheels, no_force


@inline
def backup_cbf(
    design: Design, now: Reading, desired: Wheels, wanted: Mask, _memory: Floats, work: FilterWork
) -> Decision:
    return solve_backup_qp(design, now.x, now.delta, desired, wanted, work)[0]


@inline
def clipped_cbf(design: Design, now: Reading, desired: Wheels, _wanted: Mask, _memory: Floats, _work: int) -> Decision:
    """The desired forces projected onto the half-space of the plain CBF-QP, and then clipped to the limits."""
    pair, row = pair_at(design, now.delta), row_of(design.safe_set, design.case.alpha, start_of(now.x))
    normal, offset = on_forces(pair, present_at(pair, now.x), row)
    slack, square = dot(normal, desired) + offset, dot(normal, normal)
    push = where((slack < 0.0) & (square > 0.0), -slack / square, 0.0)
    return unfiltered(clip(add_scaled(desired, push, normal), design.lower, no_force()))


BACKUP_CBF, CLIPPED_CBF = Law(design_of, backup_cbf, filter_work), Law(design_of, clipped_cbf)
