"""The one optimiser: Levenberg-Marquardt with bounds and priors.

It minimises r'r + (p - c)'W(p - c), where r is the weighted residual and c and W are the priors'
centres and weights, for parameters p between bounds. With J the Jacobian, each step solves

    (J'J + W + lambda D) s = J'r - W(p - c),

where D is the diagonal of J'J + W (Marquardt 1963, J. SIAM 11, 431), plus a floor that keeps a
faint component from taking wild steps. A step that lowers the cost divides lambda by four; one
that does not multiplies it by twenty and is taken back. The product of s and the right-hand side
is the gain that the step *promises*, and the fit ends when that falls below a tolerance.

Four things differ from the textbook:

- A parameter that rests on a bound, with the gradient pushing it out, is frozen for that step;
  any other that crosses one is put back on it (Kanzow, Yamashita & Fukushima 2004, J. Comput.
  Appl. Math. 172, 375).
- The baseline is linear, so it is at its best value in every evaluation: variable projection
  (Golub & Pereyra 1973, SIAM J. Numer. Anal. 10, 413).
- One step uphill is allowed, since in a curved valley the next often more than makes up for it.
- While the search goes on, the tolerance grows with the misfit that remains. Steps converge
  slowly there, and towards a minimum that the next component will move.

All that it knows of the model is `evaluate` and `linearize`.
"""

from ..layout import (
    AMPLITUDE,
    BLOCK,
    DELTA_CHI2,
    FITTED_WITH,
    HUGE,
    MEAN,
    RAISED,
    STDDEV,
    UNCONVERGED,
    set_bit,
)
from ..likelihood.trial import evaluate, linearize, open_trial
from ..model.components import n_unknowns, select
from ..model.footprint import note_footprint
from ..model.limits import confine, find_limits
from ..model.strengths import normalize_ratios
from ..numerics.channels import clamp, fill, sum_squares
from ..numerics.skyline import diagonal, factorize, forward, set_unit, solve
from ..prior.penalty import note_shape_penalty
from ..records import Components, Fit
from ..tuning import (
    FAINT_DAMPING,
    MOVE_DAMPING,
    REFIT_DAMPING,
    SEARCH_TOLERANCE,
    WALD_SHARE,
)
from .priors import add_priors, has_priors, strain

NO_GOAL = -1e300
FROZEN = 1e100
# Marquardt's factors on lambda after a good and a bad step, and the value at which he gives up.
EASING = 0.25
STIFFENING = 20.0
MOST_DAMPING = 1e6


def _set_ridge(fit: Fit, components: Components, damping: float) -> None:
    """Write lambda D to the ridge, and freeze the unknowns that press against a bound."""
    width: int = len(fit.model.parameters)
    for k in range(components.count):
        amplitude: float = components.rows[k, AMPLITUDE]
        faint: float = FAINT_DAMPING / (amplitude * amplitude)
        for p in range(n_unknowns(fit.model, components, k)):
            i: int = fit.trial.unknowns[k] + p
            value: float = components.rows[k, AMPLITUDE + p]
            above: float = fit.equations.limits[k, width + p] - value
            below: float = value - fit.equations.limits[k, p]
            fit.equations.ridge[i] = damping * (diagonal(fit.equations.normal, i) + faint)
            if not (above > 1e-9 and below > 1e-9):
                falls: bool = fit.equations.gradient[i] * (amplitude if p > 0 else 1.0) < 0.0
                if not (below if falls else above) > 1e-9:
                    fit.equations.ridge[i] = FROZEN


def _advance(fit: Fit, components: Components) -> None:
    """Move the components by the step, kept short; amplitudes keep their sign."""
    for k in range(components.count):
        i: int = fit.trial.unknowns[k]
        amplitude: float = components.rows[k, AMPLITUDE]
        stddev: float = components.rows[k, STDDEV]
        inverse: float = 1.0 / amplitude
        widening: float = clamp(fit.equations.step[i + 2] * inverse, -0.5, 1.0)
        # Blended components trade area among themselves, so the path is straighter in area.
        growth: float = (1.0 + fit.equations.step[i] * inverse + widening) / (1.0 + widening)
        if abs(amplitude) > 1e-30 or growth > 1.0:
            components.rows[k, AMPLITUDE] = amplitude * clamp(growth, 0.2, 10.0)
        components.rows[k, MEAN] += stddev * clamp(fit.equations.step[i + 1] * inverse, -1.0, 1.0)
        components.rows[k, STDDEV] = stddev * (1.0 + widening)
        for p in range(3, n_unknowns(fit.model, components, k)):
            components.rows[k, AMPLITUDE + p] += clamp(fit.equations.step[i + p] * inverse, -1, 1)
    confine(fit.model, components, fit.equations.limits)


def _copy_parameters(source: Components, destination: Components) -> None:
    for k in range(source.count):
        for column in range(AMPLITUDE, source.rows.shape[1]):
            destination.rows[k, column] = source.rows[k, column]


def _note_fit(fit: Fit, components: Components, unsettled: bool) -> None:
    """Note Wald's test: what the fit would lose, to second order, if an amplitude were zero."""
    width: int = len(fit.model.parameters)
    size: int = fit.equations.normal.size
    fill(fit.equations.ridge, 0, size, 0.0)
    for k in range(components.count):
        for p in range(3, n_unknowns(fit.model, components, k)):
            value: float = components.rows[k, AMPLITUDE + p]
            if not fit.equations.limits[k, p] < value < fit.equations.limits[k, width + p]:
                fit.equations.ridge[fit.trial.unknowns[k] + p] = FROZEN
    factorize(fit.equations.normal, fit.equations.ridge)
    for k in range(components.count):
        set_unit(fit.equations.step, size, fit.trial.unknowns[k])
        variance: float = forward(fit.equations.normal, fit.equations.step, fit.trial.unknowns[k])
        components.rows[k, DELTA_CHI2] = WALD_SHARE * components.rows[k, AMPLITUDE] ** 2 / variance
        components.rows[k, FITTED_WITH] = float(components.count)
        components.rows[k, RAISED] = set_bit(components.rows[k, RAISED], UNCONVERGED, unsettled)
        normalize_ratios(fit.model, components, k)
        note_footprint(fit, components, k)
        note_shape_penalty(fit, components, k)


def _misfit_in_trial(fit: Fit) -> float:
    """Return the chi-squared in the trial's channels beyond that of the noise."""
    excess: float = 0.0
    for run in range(fit.trial.n_runs):
        lo: int = fit.trial.runs[run, 0]
        hi: int = fit.trial.runs[run, 1]
        noise: float = BLOCK * (hi - lo) / fit.noise.length[fit.bands.owner[lo]]
        excess += sum_squares(fit.residual.values, lo, hi) - noise
    return excess


def minimize(
    fit: Fit, old: Components, fresh: Components, finest: float, goal: float, iterations: int
) -> float:
    """Fit ``fresh``, in place and within its bounds, to replace the components ``old``.

    The fit ends when a step gains less than ``finest``, or early when it plainly cannot gain
    ``goal``. Return the fall in the cost of the data and of the priors on parameters. The residual
    is left unchanged, and the notes of ``fresh`` are brought up to date if it reaches the goal.
    """
    released: float = strain(fit.model, old)
    find_limits(fit, fresh, fit.equations.limits)
    confine(fit.model, fresh, fit.equations.limits)
    select(fresh, 0, fresh.count, fit.search.stepped)
    open_trial(fit, old)
    gain: float = -HUGE
    damping: float = MOVE_DAMPING if goal > NO_GOAL else REFIT_DAMPING
    promise: float = 0.0
    tolerance: float = finest
    excess: float = 0.0
    bound: bool = has_priors(fit.model, fresh)
    uphill: int = 0  # 1 after a step uphill; -1 on the way back from one that did not pay
    for iteration in range(iterations + 1):
        moved: bool = True
        value: float = released + evaluate(fit, fit.search.stepped, True)
        value -= strain(fit.model, fit.search.stepped) if bound else 0.0
        fit.trial.is_fitted = iteration == 0 or value > gain or uphill < 0
        if fresh.count == 0:
            return value

        if iteration == 0 and fit.search.slack > 0.0:
            excess = _misfit_in_trial(fit)
        if iteration == 0 or value > gain:
            if value > goal and excess > 0.0:
                tolerance = finest + fit.search.slack * clamp(excess - value, 0.0, excess)
            progress: float = value - gain
            gain = value
            _copy_parameters(fit.search.stepped, fresh)
            if iteration > 0:
                if uphill == 0 and progress < tolerance and promise < 2.0 * tolerance:
                    promise = 0.0
                    break
                if uphill > 0 or progress > 0.5 * promise:
                    damping = max(EASING * damping, 1e-12)
            uphill = 0
        elif uphill < 0:
            uphill = 0
        elif uphill == 0 and value > gain - 1e3 * (promise + tolerance):
            uphill = 1
        else:
            if damping > MOST_DAMPING:
                break
            damping = STIFFENING * damping + 1.0 / MOST_DAMPING
            _copy_parameters(fresh, fit.search.stepped)
            if uphill > 0:
                uphill = -1
                continue
            moved = False

        if moved:
            linearize(fit, fit.search.stepped, 0)
        if moved and bound:
            add_priors(fit, fit.search.stepped)
        _set_ridge(fit, fit.search.stepped, damping)
        factorize(fit.equations.normal, fit.equations.ridge)
        for i in range(fit.equations.normal.size):
            fit.equations.step[i] = fit.equations.gradient[i]
        forecast: float = solve(fit.equations.normal, fit.equations.step, 0)
        if uphill == 0:
            promise = forecast
            # The first step is damped, and so promises too little.
            if not promise > (0.5 if iteration > 0 else 0.05) * tolerance:
                break
            # Near a saddle a fit gains far more than one step promises.
            if iteration > 0 and gain + (1.0 + fit.search.optimism / fresh.count) * promise < goal:
                return gain
        _advance(fit, fit.search.stepped)

    if gain > goal:
        _note_fit(fit, fresh, promise > SEARCH_TOLERANCE)
    return gain
