"""Decide how the Newton system is cut into blocks: as a single one, or one for each place.

A single block is solved exactly, but each time step then costs the cube of the problem's *width*:
its compartments times its places, plus its controls at one step. With a block for each place, the
cost is linear in the number of places.
"""

import jax
import numpy as np

from epilib._jax import Trace, on_device, without_coupling
from epilib.core.problem import Problem
from epilib.solver.methods.interior_point.blocks import BORDER, LEFT_OUT, Blocks, Slots
from epilib.solver.methods.interior_point.transcription import Transcription, stage_width
from epilib.solver.objective import Objective

NARROW = 60  # up to this width, a single block is the faster
MAX_WIDTH = 400  # beyond this, a single block takes many minutes
MAX_ENTRIES = 2e7  # of the blocks' matrices over all steps, which then take about 2 GB
MAX_BORDER = 1500  # unknowns; their Schur complement is a dense matrix


def suits_one_block(problem: Problem) -> bool:
    width = stage_width(problem)
    return width <= MAX_WIDTH and problem.steps * width**2 <= MAX_ENTRIES


def suits_blocks_by_place(objective: Objective) -> bool:
    problem, places = objective.problem, objective.problem.space.size
    if places == 1 or stage_width(problem) <= NARROW:
        return False
    # The widest block sets the size of all, and each also has a column for the border's entries.
    summed = [constraint for constraint in objective.constraints if not constraint.by_place]
    width, border = len(problem.initial) + len(summed), sum(len(c.bound) for c in summed)
    for name, control in problem.controls.items():
        width += np.bincount(_places_of(problem, name)).max() * (2 if control.hold > 1 else 1)
        border += control.shared * problem.steps // control.hold
    return problem.steps * places * width**2 <= MAX_ENTRIES and border <= MAX_BORDER


class Partition:
    """The blocks of one transcription.

    Attributes
    ----------
    blocks
        Where each entry of v, y and c is.
    uncoupled
        The stages, with derivatives that ignore the coupling between blocks.
    count, block_of_v
        The number of blocks, and the block of each entry of v.
    unknowns
        The number of unknowns in the border, over all steps.
    is_copy_v, is_copy_c
        By step, which entries repeat an unknown of the border that another step decides. The
        multiplier of a total or of a final limit is decided at step N.
    """

    def __init__(self, form: Transcription) -> None:
        objective, problem = form.objective, form.objective.problem
        places = np.arange(problem.space.size)
        of_site = [
            np.full(len(problem.sites[name]), BORDER)
            if control.shared
            else _places_of(problem, name)
            for name, control in problem.controls.items()
        ]
        of_v = form.entries(np.concatenate(of_site), BORDER)
        of_y = np.full(len(form.data.first), LEFT_OUT)  # which remains for the sums so far
        known = np.append(np.tile(places, len(problem.initial)), of_v[form.holds > 1])
        of_y[: len(known)] = known
        of_c = np.hstack(
            [places[:0], *(places if c.by_place else BORDER for c in form.constraints)]
        )
        self.count, self.uncoupled = len(places), form.stages
        if form.by_place:
            links = jax.tree.leaves(objective.data.links)
            origins = [array is objective.data.links["origin"] for array in links].index(True)
            self.uncoupled = jax.tree.map(
                lambda f: without_coupling(f, origins - len(links)) if isinstance(f, Trace) else f,
                form.stages,
            )
        else:
            of_v, of_y, of_c, self.count = 0 * of_v, 0 * of_y, 0 * of_c, 1
        v, y, c = (Slots.of(block, self.count) for block in (of_v, of_y, of_c))

        # Number the border's unknowns. Each serves for as many steps as its entry is held.
        steps = np.arange(problem.steps + 1)[:, None]
        is_once = ~form.in_force[:-1, c.border].any(axis=0)
        holds = np.append(form.holds[v.border], np.where(is_once, len(steps), 1))
        counts = problem.steps // holds + 1
        in_v, in_c = np.hsplit(steps // holds + np.cumsum(counts) - counts, [len(v.border)])
        in_y = np.vstack([in_v[:1], in_v[:-1]])[:, form.holds[v.border] > 1]  # a step behind v
        self.blocks = on_device(Blocks(v, y, c, np.hstack([in_v, in_y, in_c])))
        self.block_of_v, self.unknowns = of_v, int(counts.sum())
        self.is_copy_v = (of_v == BORDER) & (steps % form.holds > 0)
        self.is_copy_c = np.zeros(form.in_force.shape, bool)
        self.is_copy_c[:-1, c.border] = is_once


def _places_of(problem: Problem, control: str) -> np.ndarray:
    """Return the place of each site of a control. A link belongs to its destination."""
    sites = problem.sites[control]
    return sites if sites.ndim == 1 else sites[:, 1]
