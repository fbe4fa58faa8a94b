"""Whether a fit keeps the promise of "ok": it describes the data, and its parts are lines.

The residual must look like the noise, at every width and in its tails. The search has already
noted any rival explanation that is nearly as good, and changes the components.
"""

import math

from ..layout import (
    BLENDED_WITH_OTHERS,
    BLOCK,
    CANCELLING,
    CHOSEN,
    CLEAN,
    COMPONENT_LIMIT,
    DEFECTS,
    ERRORS_OVERRULED,
    FOREIGN_LINES,
    HEIGHT,
    N_SCALES,
    NO_SIGNAL,
    OK,
    OTHER_SIGN,
    POOR_CAUSES,
    POOR_FIT,
    SPIKES,
    STRUCTURE,
    TINY,
    UNCLEAR_BASELINE,
    UNCLEAR_SPIKES,
)
from ..likelihood.baseline import free_terms
from ..likelihood.defects import are_all_wide, find_defects
from ..likelihood.red import component_noise
from ..likelihood.terms import n_smooth
from ..likelihood.weights import band_channels, signal_at
from ..model.components import count_wanted, is_lone, is_wanted, n_unknowns
from ..model.footprint import interacts, own_power
from ..numerics.channels import absorbs, band_blocks, sum_squares, used_range
from ..prior.humps import hump_cost
from ..prior.penalty import is_clear, opponent
from ..records import Components, Fit
from ..tuning import (
    CANCELLING_SHARE,
    DOUBTFUL_HUMP,
    FILLED_SHARE,
    IN_LINE,
    MATERIAL_SHARE,
    PEDESTAL_SHARE,
    POOR_CHI2,
    PROFILE_ERROR,
    SHORT_BAND,
    UNDERSTATED,
)


def _check_others(fit: Fit, components: Components) -> None:
    """Note the lines of the other sign, those that cancel, and those that the pattern lacks."""
    deepest: float = fit.search.deepest / fit.noise.red[0, N_SCALES - 1]
    clearest: float = 0.0
    foreign: float = 0.0
    for k in range(components.count):
        power: float = own_power(fit, components, k) / component_noise(fit, components, k)
        if is_wanted(fit.options, components, k):
            clearest = max(clearest, power)
            _host, share = opponent(components, k)
            fit.search.causes |= CANCELLING if share > CANCELLING_SHARE else 0
        elif components.rows[k, HEIGHT] < 0.0:
            deepest = max(deepest, power)
        elif is_lone(components, k) and is_clear(fit, power):
            foreign = max(foreign, power)
            for j in range(components.count):
                meets: bool = is_wanted(fit.options, components, j) and interacts(
                    fit, components, j, components, k
                )
                if meets and power > MATERIAL_SHARE**2 * own_power(fit, components, j):
                    fit.search.causes |= BLENDED_WITH_OTHERS
    fit.search.causes |= FOREIGN_LINES if foreign > clearest else 0
    if fit.options.one_sign_expected and is_clear(fit, deepest) and fit.search.causes & SPIKES == 0:
        fit.search.causes |= OTHER_SIGN


def _check_lines(fit: Fit, components: Components, b: int) -> None:
    """Test the residual within the lines, which a long band hides, and what they leave free."""
    start, stop = band_channels(fit, b)
    limit: float = IN_LINE / fit.noise.length[b]
    # In emission, the noise's growth with the signal has taken up any error of the profile.
    misfit: float = PROFILE_ERROR if absorbs(fit.bands, b) else 0.0
    total: float = 0.0
    count: float = TINY
    below: float = 0.0
    above: float = 0.0
    for i in range(start, stop):
        signal: float = signal_at(fit, i)
        lit: float = fit.data.live[i] if signal * signal > limit else 0.0
        allowed: float = 1.0 / fit.noise.length[b] + (misfit * signal) ** 2
        total += lit * fit.residual.values[i] ** 2 / allowed
        count += lit
        below += fit.data.live[i] if IN_LINE * signal * abs(signal) < -limit else 0.0
        above += fit.data.live[i] if IN_LINE * signal * abs(signal) > limit else 0.0
    scatter: float = math.sqrt(2.0 * fit.noise.length[b] / count)
    fit.search.causes |= STRUCTURE if total / count > POOR_CHI2**2 + 5.0 * scatter else 0
    # Crests and troughs that fill the band are a baseline that was not found.
    filled: bool = min(below, above) > FILLED_SHARE * fit.data.used[b] and components.count > BLOCK
    fit.search.causes |= UNCLEAR_BASELINE if filled else 0


def _check_pedestal(fit: Fit, b: int) -> None:
    """Note a baseline whose departure from a straight line lies largely beneath the lines.

    A baseline does not know where they are, so that is as likely their wings. The costs cannot
    tell, since real wings are no sum of a few Gaussians.
    """
    first, last = used_range(fit.bands, b, fit.noise.weight)
    slope: float = (fit.baseline.level[last] - fit.baseline.level[first]) / (
        fit.bands.x[last] - fit.bands.x[first] + TINY
    )
    whole: float = 0.0
    hump: float = 0.0
    beneath: float = 0.0
    lines: float = 0.0
    for i in range(first, last + 1):
        rise: float = fit.baseline.level[i] - fit.baseline.level[first]
        rise -= slope * (fit.bands.x[i] - fit.bands.x[first])
        signal: float = signal_at(fit, i)
        whole += abs(rise)
        hump += rise
        beneath += rise if signal * signal * fit.noise.length[b] > 1.0 else 0.0
        lines += signal / (fit.noise.weight[i] + TINY)
    material: bool = abs(hump) > MATERIAL_SHARE * abs(lines)
    hidden: bool = beneath * lines > 0.0 and abs(beneath) > PEDESTAL_SHARE * whole
    fit.search.causes |= UNCLEAR_BASELINE if material and hidden else 0


def check_fit(fit: Fit, components: Components) -> None:
    """Add to the causes all else that the settings could not describe."""
    for b in range(len(fit.bands.first)):
        uncleaned: bool = fit.bands.table[b, CLEAN] == 0.0 or fit.options.without & DEFECTS > 0
        if uncleaned and fit.data.used[b] >= SHORT_BAND:
            find_defects(fit, components, b, False)
        if fit.bands.table[b, CHOSEN] > 0.0:
            _check_lines(fit, components, b)
        if fit.bands.table[b, CHOSEN] > 0.0 and n_smooth(fit.baseline.design, b) > 2:
            _check_pedestal(fit, b)
    # A hump that the search could not turn into lines may still be gas.
    fit.search.causes |= UNCLEAR_BASELINE if hump_cost(fit) > DOUBTFUL_HUMP else 0
    _check_others(fit, components)
    # Unless both signs were fitted, what was left out may be a line of the other.
    if fit.options.both_signs and are_all_wide(fit, components):
        fit.search.causes &= ~UNCLEAR_SPIKES


def reduced_chi2(fit: Fit, components: Components) -> tuple[float, float]:
    """Return chi-squared for each degree of freedom, and the number of independent ones."""
    total: float = 0.0
    free: float = 0.0
    independent: float = 0.0
    for b in range(len(fit.bands.first)):
        lo, hi = band_blocks(fit.bands, b)
        total += sum_squares(fit.residual.values, lo, hi) * fit.noise.length[b]
        free += fit.data.used[b] - free_terms(fit, b)
        independent += fit.data.used[b] / fit.noise.length[b]
    for k in range(components.count):
        free -= n_unknowns(fit.model, components, k)
    return total / max(free, 1.0), max(min(independent, free), 1.0)


def final_status(fit: Fit, components: Components, limited: bool) -> int:
    """Return the status, and note in the causes what only the finished fit shows."""
    for b in range(len(fit.bands.first)):
        # In a short band, noise far above the stated errors may be lines that were missed.
        most: float = UNDERSTATED if fit.data.used[b] < SHORT_BAND else 100.0
        if (
            fit.noise.stated[b] > 0.0
            and not 0.01 < fit.noise.variance[b] / fit.noise.stated[b] < most
        ):
            fit.search.causes |= ERRORS_OVERRULED
    chi2, free = reduced_chi2(fit, components)
    if limited:
        return COMPONENT_LIMIT
    if fit.search.causes & POOR_CAUSES > 0 or not chi2 < POOR_CHI2 + 5.0 * math.sqrt(2.0 / free):
        return POOR_FIT
    return OK if count_wanted(fit.options, components) > 0 else NO_SIGNAL
