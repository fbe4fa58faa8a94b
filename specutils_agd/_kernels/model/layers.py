"""Two-phase transfer of the 21 cm line (Heiles & Troland 2003).

A LAYER is an absorber (peak optical depth, mean, stddev, spin temperature), and those of lower
DEPTH_RANK are nearer. Any other component is seen only in emission (peak brightness, mean, stddev,
fraction in front of the absorbers). The axis is in km/s and the flux in K. Light is not a sum over
components, so a trial always holds them all, each with one segment of `columns`.
"""

import numpy as np

from ..layout import AMPLITUDE, BLOCK, DEPTH_RANK, KIND, LAYER, MEAN, STDDEV, Matrix
from ..numerics.channels import blocks_within
from ..numerics.special import bell, decay
from ..records import Components, Fit
from .columns import FIRST_COLUMN, HI, LO, add_segment, column_at
from .layer_priors import FRONT, SPIN, SPIN_UNIT

# Rows of ``Scratch.pattern``.
THROUGH = 0  # the share of light that passes all the absorbers
ARRIVING = 1  # the light of the absorbers and of all behind them
BEHIND = 2  # the light that falls on the farthest absorber
BRIGHTNESS = 3

LAYER_REACH = 5.0  # in stddevs, where a line has fallen to 4e-6


def _sky(fit: Fit) -> float:
    """Return the brightness behind all the gas, which the last row of the layers holds."""
    return fit.model.layers[len(fit.model.layers) - 1, 0]


def _draw_profile(fit: Fit, components: Components, k: int) -> None:
    mean: float = components.rows[k, MEAN]
    lo, hi = blocks_within(fit.bands, 0, mean, LAYER_REACH * components.rows[k, STDDEV])
    add_segment(fit.trial, k, lo, hi, 4, 1)
    fit.trial.starts[k + 1] = k + 1
    for p in range(4):
        fit.trial.parameter[fit.trial.segments[k, FIRST_COLUMN] + p] = p
    start: int = lo * BLOCK
    at: int = column_at(fit.trial, k, 0, 1) + start
    inverse: float = 1.0 / components.rows[k, STDDEV]
    for i in range((hi - lo) * BLOCK):
        fit.trial.columns[at + i] = bell((fit.bands.x[start + i] - mean) * inverse)


def _absorb(fit: Fit, components: Components, k: int, light: Matrix) -> None:
    """Put absorber ``k`` behind those so far."""
    start: int = fit.trial.segments[k, LO] * BLOCK
    size: int = fit.trial.segments[k, HI] * BLOCK - start
    profile: int = column_at(fit.trial, k, 0, 1) + start
    depth: float = components.rows[k, AMPLITUDE]
    spin: float = SPIN_UNIT * components.rows[k, AMPLITUDE + SPIN]
    for i in range(size):
        taken: float = light[THROUGH, start + i] * (
            1.0 - decay(depth * fit.trial.columns[profile + i])
        )
        light[THROUGH, start + i] -= taken
        light[ARRIVING, start + i] += spin * taken
        fit.trial.columns[profile + 3 * size + i] = taken
    for i in range(size):
        walled: float = light[ARRIVING, start + i] + spin * light[THROUGH, start + i]
        fit.trial.columns[profile + size + i] = walled


def _shine(fit: Fit, components: Components, k: int, light: Matrix) -> None:
    """Add emission-only component ``k``, in front of the absorbers and behind them."""
    start: int = fit.trial.segments[k, LO] * BLOCK
    profile: int = column_at(fit.trial, k, 0, 1) + start
    near: float = components.rows[k, AMPLITUDE] * components.rows[k, AMPLITUDE + FRONT]
    far: float = components.rows[k, AMPLITUDE] - near
    for i in range(fit.trial.segments[k, HI] * BLOCK - start):
        light[BRIGHTNESS, start + i] += near * fit.trial.columns[profile + i]
        light[BEHIND, start + i] += far * fit.trial.columns[profile + i]


def transfer(fit: Fit, components: Components, light: Matrix) -> None:
    """Write the brightness to ``light``, and the residual to the trial.

    A component's first column gets its unit profile. An absorber's second gets the light that
    would arrive if it were backed by a wall at its own temperature, and its fourth the share of
    that temperature that does arrive.
    """
    sky: float = _sky(fit)
    for i in range(light.shape[1]):
        light[BRIGHTNESS, i] = -sky
        light[THROUGH, i] = 1.0
        light[ARRIVING, i] = 0.0
        light[BEHIND, i] = sky
    order: list[tuple[float, int]] = []
    for k in range(components.count):
        _draw_profile(fit, components, k)
        if components.rows[k, KIND] == LAYER:
            order.append((components.rows[k, DEPTH_RANK], k))
        else:
            _shine(fit, components, k, light)
    order.sort()
    for _rank, absorber in order:
        _absorb(fit, components, absorber, light)
    for i in range(light.shape[1]):
        light[ARRIVING, i] += light[THROUGH, i] * light[BEHIND, i]
        light[BRIGHTNESS, i] += light[ARRIVING, i]
    for i in range(light.shape[1]):
        fit.trial.values[i] = (fit.data.flux[i] - light[BRIGHTNESS, i]) * fit.noise.weight[i]


def add_light(fit: Fit, components: Components, light: Matrix, weight: float, out: Matrix) -> None:
    """After `transfer`, add to ``out`` (n + 1, channels) each one's light, then the sky's dip."""
    for k in range(components.count):
        layer: bool = components.rows[k, KIND] == LAYER
        at: int = column_at(fit.trial, k, 3 if layer else 0, 1)
        last: float = components.rows[k, AMPLITUDE + SPIN]
        near: float = SPIN_UNIT * last if layer else components.rows[k, AMPLITUDE] * last
        far: float = 0.0 if layer else components.rows[k, AMPLITUDE] - near
        for i in range(fit.trial.segments[k, LO] * BLOCK, fit.trial.segments[k, HI] * BLOCK):
            out[k, i] += weight * (near + far * light[THROUGH, i]) * fit.trial.columns[at + i]
    for i in range(light.shape[1]):
        out[components.count, i] += weight * _sky(fit) * (light[THROUGH, i] - 1.0)


def finish_layers(fit: Fit, components: Components, light: Matrix) -> None:
    """Turn what `transfer` left in the columns into the weighted Jacobian."""
    for k in range(components.count):
        start: int = fit.trial.segments[k, LO] * BLOCK
        size: int = fit.trial.segments[k, HI] * BLOCK - start
        at: int = column_at(fit.trial, k, 0, 1) + start
        if components.rows[k, KIND] == LAYER:
            scale: float = SPIN_UNIT / components.rows[k, AMPLITUDE]
            for i in range(size):
                # More opacity brings the light closer to that of the wall.
                change: float = fit.trial.columns[at + size + i] - light[ARRIVING, start + i]
                fit.trial.columns[at + i] *= change * fit.noise.weight[start + i]
                fit.trial.columns[at + 3 * size + i] *= scale * fit.noise.weight[start + i]
        else:
            far: float = 1.0 - components.rows[k, AMPLITUDE + FRONT]
            for i in range(size):
                weighted: float = fit.trial.columns[at + i] * fit.noise.weight[start + i]
                hidden: float = weighted * (1.0 - light[THROUGH, start + i])
                fit.trial.columns[at + i] = weighted - far * hidden
                fit.trial.columns[at + 3 * size + i] = hidden
        mean: float = components.rows[k, MEAN]
        inverse: float = 1.0 / components.rows[k, STDDEV]
        for i in range(size):
            u: float = (fit.bands.x[start + i] - mean) * inverse
            by_mean: float = fit.trial.columns[at + i] * u
            fit.trial.columns[at + size + i] = by_mean
            fit.trial.columns[at + 2 * size + i] = by_mean * u


def list_slopes(fit: Fit, components: Components) -> Matrix:
    """Return the finished Jacobian, as (4 n, channels)."""
    out: Matrix = np.zeros((4 * components.count, len(fit.bands.x)))
    for k in range(components.count):
        for p in range(4):
            at: int = column_at(fit.trial, k, p, 1)
            for i in range(fit.trial.segments[k, LO] * BLOCK, fit.trial.segments[k, HI] * BLOCK):
                out[4 * k + p, i] = fit.trial.columns[at + i]
    return out
