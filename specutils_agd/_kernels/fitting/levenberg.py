"""The one optimiser: Levenberg-Marquardt with bounds and priors.

It minimises r'r + (p - c)'W(p - c), where r is the weighted residual and c and W are the priors'
centres and weights, for parameters p between bounds. With J the Jacobian, each step solves

    (J'J + W + lambda D) s = J'r - W(p - c),

where D is the diagonal of J'J + W (Marquardt 1963, J. SIAM 11, 431), plus a floor that keeps a
faint component from taking wild steps. A step that lowers the cost divides lambda by four; one
that does not multiplies it by eight and is taken back. The product of s and the right-hand side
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

import numpy as np

from ..layout import (
    AMPLITUDE,
    BLOCK,
    FITTED_WITH,
    LENGTH,
    MEAN,
    N_BASIS,
    ON_CURVATURE,
    RAISED,
    RESIDUAL,
    SLACK,
    STDDEV,
    UNCONVERGED,
    VARIANCE,
    WORK_LEFT,
    WORTH,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
    copy_entry,
    set_bit,
    take,
)
from ..model.forward import evaluate, lay_out, linearize, open_trial
from ..model.limits import confine
from ..numerics.channels import clamp, dot
from ..numerics.skyline import factorize, forward, plan_rows, set_unit, solve
from ..tuning import (
    EASING,
    FAINT_DAMPING,
    FIRST_DAMPING,
    FIRST_STEP,
    HOPE,
    LAST_STEP,
    SEARCH_TOLERANCE,
    WALD_SHARE,
)
from .priors import add_priors, strain

NO_GOAL = -1e300
FROZEN = 1e100


def _set_ridge(
    state: Vector,
    params: Matrix,
    limits: Matrix,
    rows: IntMatrix,
    matrix: Vector,
    gradient: Vector,
    damping: float,
    ridge: Vector,
) -> None:
    """Write lambda D to ``ridge``, and freeze the unknowns that press against a bound."""
    width: int = params.shape[1]
    for k in range(len(params)):
        amplitude: float = params[k, AMPLITUDE]
        faint: float = FAINT_DAMPING * state[VARIANCE] * state[LENGTH] / (amplitude * amplitude)
        for p in range(width):
            i: int = width * k + p
            push: float = gradient[i] if p == AMPLITUDE else gradient[i] * amplitude
            room: float = (
                params[k, p] - limits[k, p] if push < 0.0 else limits[k, width + p] - params[k, p]
            )
            ridge[i] = damping * (matrix[rows[i, 1] + i] + faint) if room > 1e-9 else FROZEN


def _advance(params: Matrix, step: Vector) -> None:
    """Move the components by a step, kept short; strengths keep their sign."""
    width: int = params.shape[1]
    for k in range(len(params)):
        amplitude: float = params[k, AMPLITUDE]
        stddev: float = params[k, STDDEV]
        inverse: float = 1.0 / amplitude
        widening: float = clamp(step[width * k + STDDEV] * inverse, -0.5, 1.0)
        # Blended components trade area among themselves, so the path is straighter in area.
        growth: float = (1.0 + step[width * k] * inverse + widening) / (1.0 + widening)
        if abs(amplitude) > 1e-30 or growth > 1.0:
            params[k, AMPLITUDE] = amplitude * clamp(growth, 0.2, 10.0)
        params[k, MEAN] += stddev * clamp(step[width * k + MEAN] * inverse, -1.0, 1.0)
        params[k, STDDEV] = stddev * (1.0 + widening)
        for p in range(STDDEV + 1, width):
            params[k, p] += clamp(step[width * k + p] * inverse, -1.0, 1.0)


def _copy_all(source: Matrix, destination: Matrix) -> None:
    for k in range(len(source)):
        copy_entry(source, k, destination, k)


def _note_worth(
    params: Matrix, notes: Matrix, rows: IntMatrix, matrix: Vector, factor: Vector, work: Vector
) -> None:
    """Note Wald's test: what the fit would lose, to second order, if a strength were zero."""
    for i in range(len(work)):
        work[i] = 0.0
    factorize(matrix, rows, work, factor)
    for k in range(len(params)):
        at: int = params.shape[1] * k
        set_unit(work, at)
        notes[k, WORTH] = WALD_SHARE * params[k, AMPLITUDE] ** 2 / forward(factor, rows, work, at)
        notes[k, FITTED_WITH] = float(len(params))


def minimize(
    data: Matrix,
    settings: Vector,
    state: Vector,
    old: Matrix,
    params: Matrix,
    notes: Matrix,
    limits: Matrix,
    finest: float,
    goal: float,
    iterations: int,
) -> float:
    """Fit ``params`` (n, P), in place, to replace the components ``old`` (m, P).

    ``notes`` (n, N_NOTES) holds their priors, and gets their worth and the flag UNCONVERGED;
    ``limits`` (n, 2P) holds their bounds. The fit ends when a step gains less than ``finest``,
    or early when it plainly cannot gain ``goal``. Return the fall in chi-squared less the strain
    on the priors. The residual is left unchanged.
    """
    count: int = len(params)
    own: int = params.shape[1] * count
    size: int = own + int(state[N_BASIS])
    spans: IntMatrix = np.empty((count, 3), dtype=np.int64)
    rows: IntMatrix = np.empty((size, 2), dtype=np.int64)
    offsets: Vector = np.empty(size - own)
    gradient: Vector = np.empty(size)
    ridge: Vector = np.full(size, 0.0)
    step: Vector = np.empty(size)
    confine(params, limits)
    trial: Matrix = take(params, 0, count)
    reach: IntVector = open_trial(data, settings, state, old)
    used: int = lay_out(data, settings, state, trial, spans)
    shapes: Vector = np.empty(2 * used)
    matrix: Vector = np.empty(min(size * (size + 1) // 2, 64 * size))
    factor: Vector = np.empty(len(matrix))
    gain: float = NO_GOAL
    damping: float = FIRST_DAMPING
    promise: float = 0.0
    tolerance: float = finest
    excess: float = 0.0
    uphill: int = 0  # 1 after a step uphill; -1 on the way back from one that did not pay
    for iteration in range(iterations + 1):
        moved: bool = True
        if iteration > 0:
            used = lay_out(data, settings, state, trial, spans)
            if used > len(shapes):
                shapes = np.empty(2 * used)
        value: float = evaluate(data, settings, state, trial, spans, shapes, reach, offsets)
        value -= strain(state, trial, notes)
        if count == 0:
            return value

        if iteration == 0 and state[SLACK] > 0.0:
            excess = dot(data, RESIDUAL, RESIDUAL, reach[0], reach[1])
            excess -= state[VARIANCE] * BLOCK * (reach[1] - reach[0])
        if iteration == 0 or value > gain:
            if value > goal and excess > 0.0:
                tolerance = finest + state[SLACK] * clamp(excess - value, 0.0, excess)
            progress: float = value - gain
            gain = value
            _copy_all(trial, params)
            if iteration > 0:
                if uphill == 0 and progress < tolerance and promise < 2.0 * tolerance:
                    promise = 0.0
                    break
                if uphill > 0 or progress > 0.5 * promise:
                    damping = clamp(EASING * damping, 1e-12, 1e12)
            uphill = 0
        elif uphill < 0:
            uphill = 0
        elif uphill == 0 and value > gain - 1e3 * (promise + tolerance):
            uphill = 1
        else:
            if damping > 1e6:
                break
            damping = 8.0 * damping + 1e-6
            _copy_all(params, trial)
            if uphill > 0:
                uphill = -1
                continue
            moved = False

        if moved:
            elements: int = plan_rows(spans, int(state[ON_CURVATURE]), params.shape[1], rows)
            if elements > len(matrix):
                matrix = np.empty(elements)
                factor = np.empty(elements)
            linearize(data, settings, state, trial, spans, shapes, reach, rows, matrix, gradient)
            for b in range(size - own):
                gradient[own + b] = offsets[b]
            add_priors(state, trial, notes, rows, matrix, gradient)
            state[WORK_LEFT] -= (used + elements) * (4.0 + elements / size)

        _set_ridge(state, trial, limits, rows, matrix, gradient, damping, ridge)
        factorize(matrix, rows, ridge, factor)
        for i in range(size):
            step[i] = gradient[i]
        forecast: float = solve(factor, rows, step, 0)
        for i in range(own, size):
            forecast -= gradient[i] ** 2  # already counted in the gain
        if uphill == 0:
            promise = forecast
            if not promise > (LAST_STEP if iteration > 0 else FIRST_STEP) * tolerance:
                break
            # Near a saddle a fit gains far more than one step promises.
            if iteration > 0 and gain + (1.0 + HOPE / count) * promise < goal:
                return gain
        _advance(trial, step)
        confine(trial, limits)

    if gain > goal:
        _note_worth(params, notes, rows, matrix, factor, step)
        unsettled: bool = promise > SEARCH_TOLERANCE * state[VARIANCE] * state[LENGTH]
        for k in range(count):
            notes[k, RAISED] = set_bit(notes[k, RAISED], UNCONVERGED, unsettled)
    return gain
