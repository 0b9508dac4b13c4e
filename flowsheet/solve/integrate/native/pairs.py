"""The coefficients of explicit Runge-Kutta pairs."""

from dataclasses import dataclass

import numpy as np

from flowsheet.typing import FloatArray


@dataclass(frozen=True, eq=False)
class Pair:
    """A pair whose last stage is the next step's first.

    `rows` are those of its tableau after the first, and `embedded` the weights of the solution of lower order. Dense
    output is Hermite's cubic, plus s^2 (1 - s)^2 times the combination `quartic`. A step is stable while it is shorter
    than about `reach` over the quickest rate of decay.
    """

    order: int
    reach: float
    rows: tuple[tuple[float, ...], ...]
    embedded: tuple[float, ...]
    quartic: tuple[float, ...] = ()
    guards: tuple[tuple[float, ...], ...] = ()
    """The weights of further estimates of the error, for where the first is blind."""

    def tabulate(self) -> FloatArray:
        """Return the weights of each stage, of the error, and of each power in the dense output."""
        stages = len(self.embedded)
        tableau = np.array([[*row, *[0.0] * (stages - len(row))] for row in ((), *self.rows)])
        whole = tableau[-1]
        first = np.eye(stages)[0]
        last = np.eye(stages)[-1]
        dense = np.array([first, 3 * whole - 2 * first - last, first + last - 2 * whole])
        if self.quartic:
            dense = np.vstack([dense, np.zeros(stages)]) + np.outer([0, 1, -2, 1], self.quartic)
        return np.vstack([tableau, whole - self.embedded, *self.guards, dense])


BOGACKI_SHAMPINE = Pair(
    3,
    2.5,
    ((1 / 2,), (0, 3 / 4), (2 / 9, 1 / 3, 4 / 9)),
    (7 / 24, 1 / 4, 1 / 3, 1 / 8),
    guards=((1 / 36, -3 / 36, 2 / 36, 0),),
)
"""Bogacki and Shampine, "A 3(2) pair of Runge-Kutta formulas". Their estimate is zero for a step of exactly one time
constant, which a pulse as long as a tank's retention time brings about. The guard has the same leading term alone."""

DORMAND_PRINCE = Pair(
    5,
    3.3,
    (
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ),
    (5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40),
    (
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ),
)
"""Dormand and Prince, "A family of embedded Runge-Kutta formulae", for where accuracy limits the step."""

# The next two have the longest reach at which decaying modes still lose a fifth in each step. The rest of their freedom
# was fitted by least squares, so that no stage amplifies a mode much and the terms of order 4 are small. On smooth
# solutions their estimate of the error is that of Bogacki and Shampine, so a run can change among the three at will.
FIVE_STAGES = Pair(
    3,
    9.9,
    (
        (0.1968230794863694,),
        (0.1307095667219891, 0.1354172642070321),
        (0.1157724524308056, 0.2615980559607572, 0.2429068092756136),
        (0.04418517169380588, 0.1278741863507004, 0.1932795611977866, 0.4146893381292781),
        (0.08532302297592347, 0.1566107480449775, 0.2036034751882382, 0.1095804067142138, 0.444882347076647),
    ),
    (0.2392807542175046, 0.1651139561290224, -0.01737629364770457, 0.1249479389930788, 0.4246452521053533,
     0.06338839220274542),
)  # fmt: skip

EIGHT_STAGES = Pair(
    3,
    28.5,
    (
        (0.04154149191825066,),
        (0.005128831880038464, 0.02028790242477063),
        (-0.207368531370462, 0.197307961189215, 0.3207097000599262),
        (-0.087827844512936, 0.1030340074003962, 0.283097694817695, 0.1960339496581852),
        (0.05966181167956063, 0.04866325146304662, -0.02955354056748409, 0.1576638970556894, 0.1956413848102134),
        (-0.02114155213499863, 0.06709095854676617, 0.1820487266626287, 0.3261281942285807, 0.1940459451768898,
         0.03964022298464669),
        (0.03731587672378296, 0.06066690703605617, 0.03472583547029286, 0.2777102433249353, 0.146489807089408,
         0.04828818772998881, 0.1208169826181058),
        (-0.2826645873387499, 0.4430492896514188, 0.09334218717986482, 0.1944090957449749, -0.05565456512319363,
         -0.00820711587005015, 0.046319532712989, 0.5694061630427462),
    ),
    (-0.1834963359421635, 0.5390886871832452, 0.01281719040951693, 0.2066790065558031, -0.2871434939869904,
     -0.08956447703466186, 0.1353773166076907, 0.6539542092188723, 0.01228789698868753),
)  # fmt: skip
