"""The state of the kernels, by owner. The build turns each class into a tuple.

`Options`, `Bands` and `Model` are what the caller asked for, and are never written to. `Data`,
`Noise`, `Baseline` and `Residual` describe the spectrum in hand, and are always consistent with
its `Components`. `Trial` and `Equations` hold a change that is being considered, and `Scratch`
holds nothing between calls.
"""

from dataclasses import dataclass

from .layout import IntMatrix, IntVector, Matrix, Vector


@dataclass(slots=True)
class Options:
    """How to search; `layout` describes the settings."""

    log_alpha: Vector
    snr_threshold: float
    curvature_threshold: float
    refine: bool
    penalty: float
    both_signs: bool
    one_sign_expected: bool  # whether a line of the other sign is a cause for doubt
    max_components: int
    floor: float
    depth_baseline: bool
    without: int


@dataclass(slots=True)
class Bands:
    """The channels of all bands, end to end, and each band's instrument."""

    table: Matrix
    first: IntVector
    last: IntVector
    x: Vector
    even: bool  # whether x counts the channels
    lookup: IntVector  # the channel at each of as many even steps along x
    owner: IntVector  # each block's band
    blur: Vector
    fine: Matrix  # (phases, channels): where the instrument takes its samples
    taps: Matrix  # (kernels, phases * (2 * reach + 1))
    kernel: IntVector  # each block's row of taps
    reach: int  # of the taps; zero if Gaussians are widened by formula, or there is no instrument


@dataclass(slots=True)
class Model:
    """The lines of a component, and its parameters."""

    lines: Matrix
    parameters: Matrix
    curves: Matrix
    profile: int
    strengths: int
    lorentz_at: int
    shape_at: int
    ratios_at: int
    n_names: int
    averaged: bool
    other_lines: bool
    source_reach: float
    source_origin: float
    narrowest: float  # limits on the stddev, over the distance from that origin
    widest: float
    plain: bool  # one Gaussian, added to one band as it is
    layers: Matrix  # what `layer_priors` describes
    tie: Matrix


@dataclass(slots=True)
class Components:
    """The first ``count`` rows, whose columns `layout` names."""

    rows: Matrix
    count: int = 0


@dataclass(slots=True)
class Data:
    """One spectrum."""

    flux: Vector  # in units of ``unit``
    given: Vector  # one over the stated errors, with a mean of one; zero where left out
    live: Vector  # 1 where a channel shows noise: not left out, and not in a constant run
    ignored: Vector  # 1 where the kernels left a channel out by themselves
    used: Vector  # channels in each band
    unit: float = 1.0


@dataclass(slots=True)
class Noise:
    """The noise of each band. Under ``weight``, a broad line gets a chi-squared of one from it."""

    weight: Vector
    stepped: Vector  # what steps in the level multiply the given weights by
    grown: Vector  # and its growth with the signal, and at sky lines
    variance: Vector  # of a channel whose relative weight is one
    correlation: Vector  # between adjacent channels
    length: Vector  # the sum of the autocorrelation over all lags
    spread: Vector  # its mean squared lag
    taps: Matrix  # (bands, lags): the autocorrelation itself
    n_taps: IntVector
    uncertainty: Vector  # the relative variance of the measured power
    stated: Vector  # the variance according to the caller's errors; zero if there are none
    expected: Vector  # and according to the rest of the cube
    ceiling: Vector  # on the variance, in a crowded band; else HUGE
    terms: IntVector  # bits of the optional terms that are on
    red: Matrix  # (bands, N_SCALES): the power at each width over that of the rest
    noise_free: bool = False  # whether the data are a model, to which the stated errors apply
    flat: float = 0.0  # the squared weight, if all channels are even and have the same


@dataclass(slots=True)
class Skyline:
    """A symmetric matrix, as `numerics.skyline` stores it, and its factor."""

    first: IntVector
    at: IntVector
    matrix: Vector
    factor: Vector
    size: int = 0
    threes: int = 0


@dataclass(slots=True)
class Baseline:
    """The linear terms of all bands, which are integrated out."""

    design: Matrix  # (bands, DESIGN_SIZE)
    starts: IntVector  # each band's first term, and the number of all
    spans: IntMatrix  # each term's first block, the one after its last, and where channel 0 lies
    plain: Vector  # the terms' values
    weighted: Vector  # their part in the weighted model
    normal: Skyline
    prior: Vector  # its part of that matrix
    coefficients: Vector
    owed: Vector  # the gradient of the cost, while a refit is put off
    level: Vector  # the baseline itself, in each channel
    zero: Vector  # each band's zero level
    free_zero: IntVector  # and whether it is fitted
    visible: Matrix  # (bands, N_SCALES): the share of a line's power that the terms leave
    pooled: Matrix  # the prior's inverse covariance, if the cube supplies one
    count: int = 0
    owed_gain: float = 0.0  # what that refit would gain


@dataclass(slots=True)
class Residual:
    """What the components and the baseline leave."""

    values: Vector  # weighted
    response: Vector  # the change in the weighted model for each unit that the lines rise
    depth: Matrix  # (phases, channels): in absorption, the sum of the profiles
    through: Matrix  # exp(-depth)
    seen: Vector  # that, after the instrument; one in emission
    cutoff: Vector  # for each band, the height below which a line's wings are ignored


@dataclass(slots=True)
class Trial:
    """Some components in place of others; `likelihood.trial` describes it."""

    runs: IntMatrix
    target: Vector  # the residual without the old components
    values: Vector  # and with the new ones
    rest: Matrix  # the same for the optical depth
    depth: Matrix
    through: Matrix
    change: Vector  # in the light that is seen
    segments: IntMatrix
    starts: IntVector  # each component's first segment
    unknowns: IntVector  # and first unknown
    parameter: IntVector  # of each stored column
    columns: Vector
    terms: Vector  # `Baseline.weighted`, with the change
    normal: Skyline  # the same for their matrix
    level: Vector  # and for a continuum
    offsets: Vector  # `Baseline.owed`, with the change
    reduced: Vector  # that, through the factor of its matrix
    lifted: Matrix  # the parameters of old Gaussians, while their segments are still stored
    n_lifted: int = 0
    offset_gain: float = 0.0
    is_fitted: bool = False  # whether the optimiser left its best point here
    n_runs: int = 0
    stored: int = 0  # values in ``columns``
    by_moments: bool = False
    on_curvature: bool = False  # whether it is scored on second differences


@dataclass(slots=True)
class Equations:
    """The normal equations of a trial, with the baseline eliminated."""

    normal: Skyline
    gradient: Vector
    ridge: Vector
    step: Vector
    shared: Matrix  # (terms, unknowns): the products with the baseline's terms, through its factor
    own: Vector  # the diagonal before they were taken off
    limits: Matrix  # (components, 2 P)


@dataclass(slots=True)
class Scratch:
    """Working space."""

    line: Matrix  # (4, channels): one line, and its derivatives by centre, width and shape
    pattern: Matrix  # the same for a transition
    one: Vector
    other: Vector
    padded: Vector
    strength: Matrix  # (transitions, 1 + P): each one's height, and its derivatives
    opacity: Matrix  # the same for its optical depth
    windows: IntMatrix  # (lines, 2)
    slots: IntVector


@dataclass(slots=True)
class Search:
    """How the search stands."""

    old: Components
    fresh: Components
    stepped: Components
    proposed: Components
    near: IntVector  # the rows that ``old`` came from
    failed: IntVector  # for each block, bits of the widths at which a new component failed there
    sums: Vector  # the residual in bins of 1, 2, 4, ... channels
    norms: Vector  # its squared weights, over those of ``unit``
    variances: Vector  # of the height that a filter finds there
    scores: Vector
    maxima: Vector
    claimed: Vector
    levels: IntMatrix  # (bands, N_SCALES): where each lies
    unit: float = 1.0
    binned_flat: bool = False  # whether the norms are those of flat weights
    penalty: float = 0.0
    two_signs: bool = False  # whether negative components are fitted, if only to be left out
    notches: bool = True  # whether they may lie within stronger ones of the other sign
    notch_waits: bool = False  # whether one was refused for that
    pattern_only: bool = False  # whether lines that the pattern lacks must wait
    growing: bool = False  # whether the background may still hold lines that are to be found
    capacity: int = 0
    work_left: float = 0.0
    slack: float = 0.0  # the share of the remaining misfit that a fit may leave unclaimed
    optimism: float = 0.0  # a fit is given up if so many times its promise would not do
    deepest: float = 0.0  # the score of the residual's deepest dip, at the last look
    source: float = 0.0  # the mean of the strongest component; NaN if there is none
    log_alpha: float = 0.0
    causes: int = 0


@dataclass(slots=True)
class Explanation:
    """Components and a design of baseline, kept to be compared with others."""

    components: Components
    design: Matrix
    zero: Vector
    cost: float = 0.0
    area: float = 0.0  # of the components that are wanted
    wanted: int = 0


@dataclass(slots=True)
class Fit:
    """All of the above."""

    options: Options
    bands: Bands
    model: Model
    data: Data
    noise: Noise
    baseline: Baseline
    residual: Residual
    trial: Trial
    equations: Equations
    scratch: Scratch
    search: Search
