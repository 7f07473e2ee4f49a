"""The interior-point method, which uses second derivatives. In reading order:

method         the outer loop, which lowers the barrier parameter
barrier        the barrier problem, its Newton step, and the line search
transcription  from the controls and constraints of a problem to the vectors v and c
stages         one time step in those terms, and its gradient
newton         the Newton system: its derivatives, and how it is solved

The rest is the linear algebra that `newton` uses:

riccati        solves the system within each block
partition      decides on the blocks: a single one, or one for each place
blocks         lays vectors out by block
gmres          adds the coupling between the blocks
"""

from epilib.solver.methods.interior_point.method import InteriorPoint
from epilib.solver.methods.interior_point.partition import (
    NARROW,
    suits_blocks_by_place,
    suits_one_block,
)
from epilib.solver.methods.interior_point.transcription import stage_width

__all__ = ["NARROW", "InteriorPoint", "stage_width", "suits_blocks_by_place", "suits_one_block"]
