"""Make the records of a batch, once, from what the solver hands over."""

import numpy as np

from .layout import (
    ABSORBS,
    AMPLITUDE,
    AVERAGED,
    BLOCK,
    BLUR,
    BOTH_SIGNS,
    CURVATURE_THRESHOLD,
    DEPTH_BASELINE,
    DESIGN_SIZE,
    FIRST,
    FLOOR,
    GAUSSIAN,
    KERNEL,
    LAST,
    LOG_ALPHA,
    LORENTZ_AT,
    MAX_COMPONENTS,
    MOST_COMPONENTS,
    N_ALPHAS,
    N_SCALES,
    OFFSET,
    ONE_SIGN_EXPECTED,
    OTHER_LINES,
    PENALTY,
    PHASES,
    POSITION,
    PROFILE,
    RATIOS_AT,
    REFINE,
    RELATIVE_WIDTHS,
    SHAPE_AT,
    SNR_THRESHOLD,
    SOURCE_ORIGIN,
    SOURCE_REACH,
    STRENGTHS,
    STRETCH,
    THIN,
    TRANSITION,
    WITHOUT,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
)
from .numerics.channels import channel_width, n_bins, whole_blocks
from .numerics.skyline import new_skyline
from .records import (
    Bands,
    Baseline,
    Components,
    Data,
    Equations,
    Fit,
    Model,
    Noise,
    Options,
    Residual,
    Scratch,
    Search,
    Trial,
)
from .tuning import OPTIMISM


def new_components(model: Model, room: int) -> Components:
    """Allocate an empty set of components."""
    return Components(rows=np.empty((room, AMPLITUDE + len(model.parameters))))


def _new_options(settings: Vector) -> Options:
    log_alpha: Vector = np.empty(int(settings[N_ALPHAS]))
    for i in range(len(log_alpha)):
        log_alpha[i] = settings[LOG_ALPHA + i]
    return Options(
        log_alpha=log_alpha,
        snr_threshold=settings[SNR_THRESHOLD],
        curvature_threshold=settings[CURVATURE_THRESHOLD],
        refine=settings[REFINE] > 0.0,
        penalty=settings[PENALTY],
        both_signs=settings[BOTH_SIGNS] > 0.0,
        one_sign_expected=settings[ONE_SIGN_EXPECTED] > 0.0,
        max_components=int(settings[MAX_COMPONENTS]),
        floor=settings[FLOOR],
        depth_baseline=settings[DEPTH_BASELINE] > 0.0,
        without=int(settings[WITHOUT]),
    )


def _index_channels(bands: Bands) -> None:
    size: int = len(bands.x)
    channel: int = 0
    for cell in range(len(bands.lookup)):
        while channel < size - 1 and bands.x[channel + 1] * size <= cell * bands.x[size - 1]:
            channel += 1
        bands.lookup[cell] = channel
    for b in range(len(bands.table)):
        bands.first[b] = int(bands.table[b, FIRST])
        bands.last[b] = int(bands.table[b, LAST])
        for block in range(bands.first[b] // BLOCK, size // BLOCK):
            bands.owner[block] = b
    phases: int = len(bands.fine)
    for phase in range(phases):
        shift: float = (phase + 0.5) / phases - 0.5
        for i in range(size):
            bands.fine[phase, i] = bands.x[i]
        for i in range(size - 1 if phases > 1 else 0):
            bands.fine[phase, i] += shift * channel_width(bands, i)


def _new_bands(channels: Matrix, table: Matrix, taps: Matrix, phases: int) -> Bands:
    size: int = channels.shape[1]
    x: Vector = np.empty(size)
    blur: Vector = np.empty(size)
    kernel: IntVector = np.empty(size // BLOCK, dtype=int)
    uneven: float = 0.0
    for i in range(size):
        x[i] = channels[POSITION, i]
        blur[i] = channels[BLUR, i]
        uneven += abs(x[i] - i)
    for block in range(len(kernel)):
        kernel[block] = int(channels[KERNEL, block * BLOCK])
    bands: Bands = Bands(
        table=table,
        first=np.empty(len(table), dtype=int),
        last=np.empty(len(table), dtype=int),
        x=x,
        even=uneven == 0.0,
        lookup=np.empty(0 if uneven == 0.0 else size + 2, dtype=int),
        owner=np.empty(size // BLOCK, dtype=int),
        blur=blur,
        fine=np.empty((phases, size)),
        taps=taps,
        kernel=kernel,
        reach=taps.shape[1] // phases // 2,
    )
    _index_channels(bands)
    return bands


def _new_model(
    settings: Vector, bands: Bands, lines: Matrix, parameters: Matrix, curves: Matrix
) -> Model:
    single: bool = len(lines) == 1 and lines[0, OFFSET] == 0.0 and lines[0, STRETCH] == 1.0
    single = single and settings[OTHER_LINES] == 0.0
    bare: bool = len(bands.table) == 1 and bands.table[0, ABSORBS] == 0.0 and bands.blur[0] == 0.0
    ratios_at: int = int(settings[RATIOS_AT])
    return Model(
        lines=lines,
        parameters=parameters,
        curves=curves,
        profile=int(settings[PROFILE]),
        strengths=int(settings[STRENGTHS]),
        lorentz_at=int(settings[LORENTZ_AT]),
        shape_at=int(settings[SHAPE_AT]),
        ratios_at=ratios_at,
        n_names=len(parameters) - ratios_at if ratios_at > 0 else 1,
        averaged=settings[AVERAGED] > 0.0,
        other_lines=settings[OTHER_LINES] > 0.0,
        source_reach=settings[SOURCE_REACH],
        source_origin=settings[SOURCE_ORIGIN],
        narrowest=settings[RELATIVE_WIDTHS],
        widest=settings[RELATIVE_WIDTHS + 1],
        plain=single and bare and settings[PROFILE] == GAUSSIAN and settings[STRENGTHS] == THIN,
        layers=np.empty((0, 0)),
        tie=np.empty((0, 0)),
    )


def _new_noise(size: int, count: int) -> Noise:
    return Noise(
        weight=np.full(size, 0.0),
        stepped=np.full(size, 1.0),
        grown=np.full(size, 1.0),
        variance=np.empty(count),
        correlation=np.empty(count),
        length=np.empty(count),
        spread=np.empty(count),
        taps=np.empty((count, 0)),
        n_taps=np.full(count, 0, dtype=int),
        uncertainty=np.empty(count),
        stated=np.empty(count),
        expected=np.empty(count),
        ceiling=np.empty(count),
        terms=np.full(count, 0, dtype=int),
        red=np.empty((count, N_SCALES)),
    )


def _new_baseline(size: int, count: int) -> Baseline:
    return Baseline(
        design=np.full((count, DESIGN_SIZE), 0.0),
        starts=np.full(count + 1, 0, dtype=int),
        spans=np.empty((0, 3), dtype=int),
        plain=np.empty(0),
        weighted=np.empty(0),
        normal=new_skyline(),
        prior=np.empty(0),
        coefficients=np.empty(0),
        owed=np.empty(0),
        level=np.full(size, 0.0),
        zero=np.full(count, 0.0),
        free_zero=np.full(count, 0, dtype=int),
        visible=np.full((count, N_SCALES), 1.0),
        pooled=np.empty((0, 0)),
    )


def _new_trial(size: int, deep: int, room: int) -> Trial:
    return Trial(
        runs=np.empty((size // BLOCK + 1, 2), dtype=int),
        target=np.empty(size),
        values=np.full(size, 0.0),
        rest=np.empty((deep, size)),
        depth=np.empty((deep, size)),
        through=np.empty((deep, size)),
        change=np.empty(size),
        segments=np.empty((0, 5), dtype=int),
        starts=np.empty(room + 1, dtype=int),
        unknowns=np.empty(room + 1, dtype=int),
        parameter=np.empty(0, dtype=int),
        columns=np.empty(0),
        terms=np.empty(0),
        normal=new_skyline(),
        level=np.empty(size if deep > 0 else 0),
        offsets=np.empty(0),
        reduced=np.empty(0),
        lifted=np.empty((room, 3)),
    )


def _new_scratch(bands: Bands, model: Model) -> Scratch:
    size: int = len(bands.x)
    width: int = len(model.parameters)
    transitions: int = 1
    for line in range(len(model.lines)):
        transitions = max(transitions, int(model.lines[line, TRANSITION]) + 1)
    return Scratch(
        line=np.empty((4, size)),
        pattern=np.empty((4, size)),
        one=np.empty(size),
        other=np.empty(size),
        padded=np.empty(size + 2 * bands.reach + 3 if bands.reach > 0 else 0),
        strength=np.empty((transitions, 1 + width)),
        opacity=np.empty((transitions, 1 + width)),
        windows=np.empty((len(model.lines), 2), dtype=int),
        slots=np.empty(width, dtype=int),
    )


def _lay_out_widths(bands: Bands, levels: IntMatrix) -> int:
    """Place each band's bins of each width between blocks of zeros; return the room for all."""
    at: int = BLOCK
    for b in range(len(bands.first)):
        for scale in range(N_SCALES):
            size: int = n_bins(bands, b, scale)
            used: bool = scale == 0 or size >= 3
            levels[b, scale] = at if used else -1
            at += whole_blocks(size) + BLOCK if used else 0
    return at


def _new_search(bands: Bands, model: Model, room: int) -> Search:
    size: int = len(bands.x)
    levels: IntMatrix = np.empty((len(bands.table), N_SCALES), dtype=int)
    pyramid: int = _lay_out_widths(bands, levels)
    return Search(
        old=new_components(model, room),
        fresh=new_components(model, room),
        stepped=new_components(model, room),
        proposed=new_components(model, room),
        near=np.empty(room, dtype=int),
        failed=np.full(size // BLOCK, 0, dtype=int),
        sums=np.zeros(pyramid),
        norms=np.zeros(pyramid),
        variances=np.zeros(pyramid),
        scores=np.zeros(size),
        maxima=np.empty(size),
        claimed=np.empty(size),
        levels=levels,
        optimism=OPTIMISM,
    )


def room_for(fit: Fit) -> int:
    """Return how many rows a set of components has."""
    return len(fit.search.old.rows)


def new_fit(
    setup: tuple[Vector, Matrix, Matrix, Matrix, Matrix, Matrix, Matrix], given: int
) -> Fit:
    """Allocate all that a batch needs, with room for at least ``given`` components.

    ``setup`` is the settings, and the tables of channels, bands, taps, lines, parameters and
    curves.
    """
    settings, channels, table, taps, lines, parameters, curves = setup
    bands: Bands = _new_bands(channels, table, taps, int(settings[PHASES]))
    model: Model = _new_model(settings, bands, lines, parameters, curves)
    size: int = len(bands.x)
    count: int = len(table)
    room: int = max(min(MOST_COMPONENTS, size // 3), given) + 2
    deep: int = 0  # only absorption needs the optical depth
    for b in range(count):
        deep = len(bands.fine) if table[b, ABSORBS] > 0.0 else deep
    return Fit(
        options=_new_options(settings),
        bands=bands,
        model=model,
        data=Data(
            flux=np.full(size, 0.0),
            given=np.full(size, 0.0),
            live=np.full(size, 0.0),
            ignored=np.full(size, 0.0),
            used=np.empty(count),
        ),
        noise=_new_noise(size, count),
        baseline=_new_baseline(size, count),
        residual=Residual(
            values=np.full(size, 0.0),
            response=np.full(size, 0.0),
            depth=np.empty((deep, size)),
            through=np.empty((deep, size)),
            seen=np.full(size, 1.0),
            cutoff=np.empty(count),
        ),
        trial=_new_trial(size, deep, room),
        equations=Equations(
            normal=new_skyline(),
            gradient=np.empty(0),
            ridge=np.empty(0),
            step=np.empty(0),
            shared=np.empty((0, 0)),
            own=np.empty(0),
            limits=np.empty((room, 2 * len(parameters))),
        ),
        scratch=_new_scratch(bands, model),
        search=_new_search(bands, model, room),
    )
