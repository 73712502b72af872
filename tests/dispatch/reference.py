"""The allocation as an optimisation problem for HiGHS. It shares no code with the allocator."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def raise_the_lowest(ser_mwh, deliverable_mwh, room_mw, reduce_mw, horizon_h):
    """One linear programme: the reductions that make the lowest FER as high as can be, and that FER."""
    size = len(room_mw)
    # Variables: each reduction, then the level. level × deliverable − reduction × h <= SER.
    rows = sparse.hstack([-horizon_h * sparse.identity(size), deliverable_mwh[:, None]], format="csr")
    solved = linprog(
        np.append(np.zeros(size), -deliverable_mwh.max()),
        A_ub=rows,
        b_ub=ser_mwh,
        A_eq=np.append(np.ones(size), 0)[None],
        b_eq=[reduce_mw],
        bounds=np.column_stack([np.zeros(size + 1), np.append(room_mw, np.inf)]),
        method="highs",
    )
    assert solved.success, solved.message
    return solved.x[:-1], solved.x[-1]


def levelled(ser_mwh, deliverable_mwh, room_mw, reduce_mw, horizon_h):
    """Lexicographic max-min: plants that stop the level from rising are fixed at their all, and the rest go on."""
    reduction_mw, free = room_mw.copy(), np.ones(len(room_mw), bool)
    highest = (ser_mwh + room_mw * horizon_h) / deliverable_mwh
    while free.any():
        left_mw = min(max(reduce_mw - room_mw[~free].sum(), 0), room_mw[free].sum())
        given_mw, level = raise_the_lowest(ser_mwh[free], deliverable_mwh[free], room_mw[free], left_mw, horizon_h)
        stuck = free & (highest <= level + 1e-11)
        if not stuck.any():
            reduction_mw[free] = given_mw
            break
        free &= ~stuck
    return reduction_mw
