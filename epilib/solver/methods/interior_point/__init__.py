"""The interior-point method, which uses second derivatives. In reading order:

method         the barrier problem, the Newton step, and its line search
transcription  from the controls and constraints of a problem to the vectors v and c
stages         one time step in those terms, and its first and second derivatives
riccati        the linear algebra of the Newton step
"""

from epilib.solver.methods.interior_point.method import InteriorPoint
from epilib.solver.methods.interior_point.transcription import stage_width

__all__ = ["InteriorPoint", "stage_width"]
