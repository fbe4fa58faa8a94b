"""What a component must bring, in chi-squared, to stay in a decomposition."""

import math

from ..layout import (
    ABSORPTION,
    AMPLITUDE,
    AUTO_BASELINE,
    BASIS,
    BLOCK,
    BOTH,
    LENGTH,
    MEAN,
    N_BASIS,
    N_CHANNELS,
    N_LINES,
    N_PARAMETERS,
    N_USED,
    PRICE,
    RATIOS_AT,
    SIGNS,
    STDDEV,
    TWO_SIGNS,
    UNCERTAINTY,
    VOUCHED,
    WEIGHT,
    Matrix,
    Vector,
    X,
)
from ..model.footprint import inner_product, overlaps
from ..model.multiplet import main_channel
from ..noise.misfit import component_noise
from ..numerics.channels import channel_width, clamp
from ..numerics.special import AREA_PER_STDDEV, bell
from ..tuning import (
    BEND_SURCHARGE,
    BLACKOUT_REACH,
    BROAD_SURCHARGE,
    CLEAR_POWER,
    CROWD_SURCHARGE,
    DEAREST_BEND,
    DEAREST_CROWD,
    FREE_CROWD,
    HALVED_SHARE,
    NARROW_SURCHARGE,
    OPPOSED_PRICE,
    OPPOSED_SHARE,
    OVERLAP,
    PATTERN_REACH,
    SHAPE_PRICE,
    STANDOUT_SHARE,
    UNCERTAINTY_SURCHARGE,
    UNWANTED_REACH,
    USUAL_PLACES,
    VOUCHED_SHARE,
)

FORBIDDEN = 1e9


def set_price(settings: Vector, state: Vector, penalty: float) -> None:
    """Put a penalty in force, raised for the chances that noise has to pay it.

    The rate of false lines goes as the number of places times exp(-penalty / 2).
    """
    places: float = state[N_USED] / (state[LENGTH] * USUAL_PLACES)
    places = clamp(places, 1.0, 1e300) * (2.0 if settings[SIGNS] == BOTH else 1.0)
    shaped: bool = settings[N_PARAMETERS] > 3.0
    state[PRICE] = penalty + 2.0 * math.log(places) + (SHAPE_PRICE if shaped else 0.0)


def own_power(data: Matrix, settings: Vector, params: Matrix, k: int) -> float:
    """Return about the chi-squared of the main line of component ``k`` on its own."""
    channel: int = main_channel(data, settings, params, k)
    power: float = AREA_PER_STDDEV * inner_product(params, k, params, k)
    return power * data[WEIGHT, channel] ** 2 / channel_width(data, channel)


def opponent(params: Matrix, count: int, k: int) -> tuple[int, float]:
    """Find the component that most cancels ``k``; return it (-1 for none) and by what share."""
    strongest: float = 0.0
    found: int = -1
    for j in range(count):
        opposite: float = -params[j, AMPLITUDE] / params[k, AMPLITUDE]
        if opposite > strongest and overlaps(params, j, params[k, MEAN], params[k, STDDEV], 9.0):
            wider: float = max(params[j, STDDEV], params[k, STDDEV])
            share: float = opposite * bell((params[k, MEAN] - params[j, MEAN]) / wider)
            if share > strongest:
                strongest = share
                found = j
    return found, strongest


def _sign_factor(settings: Vector, params: Matrix, count: int, k: int) -> float:
    """Return the factor on the price for a component's sign.

    Emission and absorption that cancel can imitate any blend, so one sign is preferred. Lines of
    a sign that was not asked for are fitted only where the data cross the baseline.
    """
    other, share = opponent(params, count, k)
    factor: float = OPPOSED_PRICE if share > OPPOSED_SHARE else 1.0
    if params[k, AMPLITUDE] > 0.0 or settings[SIGNS] == BOTH:
        return factor
    if share > 1.0 and params[k, STDDEV] < 2.0 * params[other, STDDEV]:
        return FORBIDDEN
    return factor


def _baseline_reach(data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int) -> float:
    """Return about how much of component ``k`` the baseline could take up; it may exceed one."""
    channel: int = main_channel(data, settings, params, k)
    leverage: float = 0.0
    for b in range(int(state[N_BASIS])):
        leverage += data[BASIS + b, channel] * data[BASIS + b, channel]
    width: float = 3.5 * params[k, STDDEV] / channel_width(data, channel)
    return width * max(leverage, 1.0 / settings[N_CHANNELS])


def is_faint(data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int) -> bool:
    """Tell whether component ``k`` fails to stand clear of what a baseline may leave."""
    noise: float = component_noise(data, settings, state, params, k)
    return own_power(data, settings, params, k) < CLEAR_POWER * noise


def breadth_factor(data: Matrix, settings: Vector, state: Vector, params: Matrix, k: int) -> float:
    """Return the factor on the price of a broad component, which may be baseline."""
    broad: float = BROAD_SURCHARGE * (params[k, STDDEV] / data[X, data.shape[1] - BLOCK]) ** 2
    factor: float = 1.0 + broad / (1.0 + 1.5 * broad)
    if state[N_BASIS] == 0.0 and settings[AUTO_BASELINE] * settings[RATIOS_AT] == 0.0:
        return factor
    reach: float = _baseline_reach(data, settings, state, params, k)
    end: float = data[X, int(settings[N_CHANNELS]) - 1]
    room: float = min(params[k, MEAN], end - params[k, MEAN])
    # Half a broad line at the band's end is only a bend in the baseline.
    if settings[N_LINES] == 1.0 and params[k, STDDEV] > max(room, HALVED_SHARE * end, 3.0):
        return FORBIDDEN
    # A continuum can rise without end behind an absorber that it could take up.
    if settings[ABSORPTION] > 0.0 and params[k, AMPLITUDE] > 1.0 and reach > BLACKOUT_REACH:
        return FORBIDDEN
    # Unwanted lines are fitted to keep the baseline in place, not to bend it; and lines of free
    # ratios can imitate any continuum.
    unwanted: bool = params[k, AMPLITUDE] < 0.0 and settings[SIGNS] != BOTH
    if reach > UNWANTED_REACH and (unwanted or settings[RATIOS_AT] > 0.0):
        return FORBIDDEN
    if (
        reach > PATTERN_REACH
        and settings[RATIOS_AT] > 0.0
        and is_faint(data, settings, state, params, k)
    ):
        return FORBIDDEN
    return factor + min((BEND_SURCHARGE * reach) ** 2, DEAREST_BEND)


def price(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix, count: int, k: int
) -> float:
    """Return the fall in chi-squared that component ``k`` must bring, crowding aside."""
    stddev: float = params[k, STDDEV] / channel_width(data, main_channel(data, settings, params, k))
    # Spikes have the most places in which to be noise.
    factor: float = breadth_factor(data, settings, state, params, k)
    factor += NARROW_SURCHARGE / (stddev * stddev)
    factor *= 1.0 + UNCERTAINTY_SURCHARGE * state[UNCERTAINTY]
    if notes[k, VOUCHED] > 0.0:
        factor *= VOUCHED_SHARE
    if state[TWO_SIGNS] > 0.0:
        factor *= _sign_factor(settings, params, count, k)
    return state[PRICE] * factor * component_noise(data, settings, state, params, k)


def total_price(
    data: Matrix, settings: Vector, state: Vector, params: Matrix, notes: Matrix
) -> float:
    """Sum the prices of all rows."""
    total: float = 0.0
    for k in range(len(params)):
        total += price(data, settings, state, params, notes, len(params), k)
    return total


def crowd_size(params: Matrix, count: int, mean: float, stddev: float) -> float:
    """Count the components that a footprint overlaps."""
    crowd: float = 0.0
    for k in range(count):
        crowd += 1.0 if overlaps(params, k, mean, stddev, OVERLAP) else 0.0
    return crowd


def crowding(params: Matrix, count: int, amplitude: float, mean: float, stddev: float) -> float:
    """Return the factor on the price of a component here, for those that it overlaps.

    A deep blend has many decompositions that fit alike, and few of their members are clouds. But
    one that makes most of the blend's height is a peak of its own.
    """
    surplus: float = crowd_size(params, count, mean, stddev) - FREE_CROWD
    height: float = 0.0
    for k in range(count if surplus > 0.0 else 0):
        height += abs(params[k, AMPLITUDE]) * bell((mean - params[k, MEAN]) / params[k, STDDEV])
    if abs(amplitude) > STANDOUT_SHARE * height:
        return 1.0
    return clamp(1.0 + CROWD_SURCHARGE * surplus, 1.0, DEAREST_CROWD)
