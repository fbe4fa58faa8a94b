"""The prior on the strengths of a pattern's names.

Each is log-normal about its typical ratio to the clearest one. So a redshift pays for the lines
that it predicts and the data lack, and gains nothing from noise where no line is expected.
"""

import math

from ..layout import LOWEST, SCATTER, TINY, USUAL, Vector
from ..numerics.special import FWHM_PER_STDDEV
from ..records import Model
from ..tuning import NAME_PENALTY


def _name_cost(height: float, information: float, expected: float, scatter: float) -> float:
    """Return -2 ln of a name's likelihood under the prior, over that at its fitted height."""
    as_expected: float = (expected - height) ** 2 * information
    # A line that is not seen may be anything up to about its error.
    power: float = max(height * height * information, 1.0)
    offset: float = 0.5 * math.log(power / (expected * expected * information + TINY)) / scatter
    as_fitted: float = offset * offset + math.log(1.0 + scatter * scatter * power)
    return min(as_expected, as_fitted)


def ratio_penalty(
    model: Model, heights: Vector, information: Vector, mean: float, stddev: float
) -> float:
    """Return the cost of the names' ``heights``, whose variances are 1 / ``information``."""
    # Gas that is faster than the source's own spread is dense, and lacks the forbidden lines.
    reach: float = model.source_reach * abs(mean - model.source_origin)
    dense: bool = 0.0 < reach < FWHM_PER_STDDEV * stddev
    clearest: int = 0
    usual: float = 0.0
    for j in range(model.n_names):
        usual = max(usual, model.parameters[model.ratios_at + j, USUAL])
        if heights[j] ** 2 * information[j] > heights[clearest] ** 2 * information[clearest]:
            clearest = j
    typical: float = model.parameters[model.ratios_at + clearest, USUAL]
    # Sources are rarer in proportion as they must be brighter for this line to show.
    cost: float = 2.0 * math.log(usual / typical) + NAME_PENALTY * math.log(model.n_names)
    for j in range(model.n_names):
        if j != clearest and information[j] > 0.0:
            p: int = model.ratios_at + j
            expected: float = abs(heights[clearest]) * model.parameters[p, USUAL] / typical
            scatter: float = math.hypot(
                model.parameters[p, SCATTER], model.parameters[model.ratios_at + clearest, SCATTER]
            )
            two_signs: bool = model.parameters[p, LOWEST] < 0.0
            present: float = _name_cost(abs(heights[j]), information[j], expected, scatter)
            cost += min(present, heights[j] ** 2 * information[j]) if dense else present
            cost += math.log(4.0) * min(heights[j] ** 2 * information[j], 1.0) if two_signs else 0.0
    return cost
