"""Learn settings from spectra whose components are known."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from astropy.table import QTable

from .._exceptions import AGDWarning
from .._progress import progress_bar
from .._settings import Settings, check_number, resolve
from .._solver.solver import Solver
from .clouds import CloudSet
from .known import TrainingSet
from .matching import PAPER_LIMITS, Limits, by_spectrum, check_limits, f_score, tally
from .search import EPSILON, Visit, search, with_log_alpha

# The paper's fit to the smallest scale that survives the smoothing.
_SCALE_AT_ZERO = 3.7
_SCALE_PER_DECADE = 1.8


class Scorer:
    """Score settings on a training set, decomposing it only once for each."""

    def __init__(self, known: TrainingSet, limits: Limits) -> None:
        self._batches, self._truth = known._batches, known._lines
        self._limits = limits
        self._counts: dict[Settings, np.ndarray] = {}

    def count(self, settings: Settings, rows: Any = slice(None), bar: Any = None) -> np.ndarray:
        """Return the `tally` of some spectra, and tell a progress bar of any new work."""
        if settings not in self._counts:
            # The paper scores its guesses; refinement leaves little trace of them.
            guesses, found = not settings.refine, []
            for batch in self._batches:
                solution = Solver(batch.axis, settings).solve(batch, guess_only=guesses)
                found += by_spectrum(solution, guesses)
            self._counts[settings] = tally(found, self._truth, self._limits)
            if bar is not None:
                bar.set_postfix_str(f"accuracy {self(settings):.3f}", refresh=False)
                bar.update()
        return self._counts[settings][rows]

    def __call__(self, settings: Settings) -> float:
        return f_score(self.count(settings))


@dataclass(frozen=True, eq=False, repr=False)
class Training:
    """What `train` learned; see its example.

    Attributes
    ----------
    settings : `Settings`
        The trained settings.
    accuracy, initial_accuracy : float
        The `accuracy` on the training set of the trained settings, and of the initial ones.
    holdout_accuracy : float or None
        The accuracy on spectra that were not learned from; None if there were none.
    history : `~astropy.table.QTable`
        A row for each step: ``track``, ``log_alpha`` (an element for each phase; absent if it
        is chosen from the data), ``penalty`` and ``accuracy``. Track 0 is the scan of the
        penalty, and the descents from each start count from 1.

    Examples
    --------
    >>> from specutils_agd import Training
    >>> Training.log_alpha_to_scale([1.12, 2.73]).round(1)
    array([ 7.1, 18.4])
    """

    settings: Settings
    accuracy: float
    initial_accuracy: float
    holdout_accuracy: float | None
    history: QTable
    _score: Scorer

    def __repr__(self) -> str:
        held = "" if self.holdout_accuracy is None else f", {self.holdout_accuracy:.3f} held out"
        kept = "nothing beat the initial " if self.accuracy == self.initial_accuracy else ""
        return (
            f"<Training: accuracy {self.accuracy:.3f} (from {self.initial_accuracy:.3f}){held}; "
            f"{kept}{self.settings}>"
        )

    def plot(self) -> Any:
        """Plot the scan of the penalty, and the tracks over the accuracy surface.

        This needs matplotlib. The first call computes the surface, at about the cost of the
        training.

        Returns
        -------
        figure : `~matplotlib.figure.Figure`
        """
        from .._plot.training import plot_training

        def score(log_alpha: np.ndarray) -> float:
            return self._score(with_log_alpha(self.settings, log_alpha))

        return plot_training(
            self.settings, self.history, self.accuracy, self.initial_accuracy, score, EPSILON
        )

    @staticmethod
    def log_alpha_to_scale(log_alpha: Any) -> Any:
        """Return the smallest scale that a smoothing keeps: 3.7 x 1.8**log_alpha channels.

        This is the relation of Lindner et al. (2015). In `regularized_derivative`, it is about
        a third of the period of the sine wave that each order damps by half.
        """
        return _SCALE_AT_ZERO * _SCALE_PER_DECADE ** np.asarray(log_alpha, float)

    @staticmethod
    def scale_to_log_alpha(scale: Any) -> Any:
        """Return the log alpha that keeps a scale in channels; see `log_alpha_to_scale`."""
        if hasattr(scale, "unit") or not np.all(np.asarray(scale) > 0):
            raise ValueError(f"scale must be a plain, positive number of channels, not {scale}")
        return np.log(np.asarray(scale) / _SCALE_AT_ZERO) / np.log(_SCALE_PER_DECADE)


def _starts(known: TrainingSet, settings: Settings, starts: Any) -> list[np.ndarray]:
    """Return the settings' own log alpha, and then the other places to descend from."""
    if settings.log_alpha is None:
        if not settings.refine or starts is not None:
            raise ValueError(
                "log_alpha is None, so there is none to train; give it a number to start from "
                "for one phase, or a pair for two"
            )
        return []
    first = np.array(settings.log_alpha, ndmin=1)
    if starts is None:
        pairs = zip(known._lines, known._homes, strict=True)
        widths = [rows[:, 2] / np.median(np.abs(np.diff(x.values))) for rows, (x, _) in pairs]
        shares = [[10], [50]] if first.size == 1 else [[5, 50], [25, 90]]
        scales = np.percentile(np.concatenate(widths), shares)
        starts = Training.scale_to_log_alpha(scales).clip(-2, 8)
    if not np.iterable(starts) or any(np.size(start) != first.size for start in starts):
        raise ValueError(f"starts must be a list of values like log_alpha={settings.log_alpha}")
    return [first, *(np.array(Settings(log_alpha=start).log_alpha, ndmin=1) for start in starts)]


def _history(tracks: list[list[Visit]]) -> QTable:
    visits = [visit for track in tracks for visit in track]
    table = QTable({"track": np.repeat(np.arange(len(tracks)), list(map(len, tracks)))})
    if visits[0].settings.log_alpha is not None:
        table["log_alpha"] = [np.array(visit.settings.log_alpha, ndmin=1) for visit in visits]
    table["penalty"] = [visit.settings.penalty for visit in visits]
    table["accuracy"] = [visit.score for visit in visits]
    return table


def _check_set(known: Any, name: str) -> None:
    if not isinstance(known, TrainingSet):
        raise TypeError(
            f"{name} must be a TrainingSet, not {type(known).__name__}; "
            "make one with TrainingSet(spectra, truth) or simulate"
        )
    if isinstance(known, CloudSet):
        raise TypeError(
            f"{name} is of several spectra, and train fits one at a time; compare settings by "
            "accuracy(decompose_together(known.spectra, ...), known.truth)"
        )
    if not any(map(len, known._lines)):
        raise ValueError(f"{name} has no true components; add spectra that have lines")


def train(
    training_set: TrainingSet,
    settings: Settings | None = None,
    *,
    starts: Any = None,
    holdout: float | TrainingSet = 0.2,
    limits: Limits = PAPER_LIMITS,
    seed: Any = 0,
    progress: bool | None = None,
    **overrides: Any,
) -> Training:
    """Learn the settings that best recover known components.

    With ``refine`` on, this scans ``penalty`` and scores the final components; with it off, as
    in `Settings.paper`, it scores the guesses. Unless ``log_alpha`` is None, it then learns that
    by the gradient descent of Lindner et al. (2015). Of penalties that score alike, it takes
    the one that finds the true number of components. It changes the settings only if they then
    score higher on the training set.

    Parameters
    ----------
    training_set : `TrainingSet`
    settings : `Settings`, optional
        Where to start. A pair as ``log_alpha`` trains two phases.
    starts : list, optional
        Other values of ``log_alpha`` to descend from. By default there are two, taken from the
        widths of the true components.
    holdout : float or `TrainingSet`
        Other spectra on which to score the result. Or a share of the training set, rounded
        down: the result still learns from all, and a second training, without that share, is
        scored on it.
    limits : five floats
        What counts as a match; see `accuracy`.
    seed : int or `~numpy.random.Generator`
        Picks the share that is held out, and has no effect on the trained settings.
    progress : bool, optional
        Whether to show progress; by default, only on a terminal or in a notebook.
    **overrides
        Fields of `Settings`.

    Returns
    -------
    training : `Training`

    Warns
    -----
    AGDWarning
        If the initial settings match no component. If none that were tried do, it is an error.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils_agd import Settings, simulate, train
    >>> catalog = {"amplitude": [1, 2, 3], "mean": [-9, 0, 7], "stddev": [1, 2, 1]}
    >>> v = np.linspace(-40, 40, 401) * u.km / u.s
    >>> known = simulate(v, catalog, 10, noise=0.1, seed=0)
    >>> training = train(known, Settings.paper(log_alpha=-1), progress=False)
    >>> training.accuracy > 0.9 > training.initial_accuracy
    True
    """
    settings, limits = resolve(settings, overrides), check_limits(limits)
    _check_set(training_set, "training_set")
    if isinstance(holdout, TrainingSet):
        _check_set(holdout, "holdout")
        n_held = 0
    else:
        n_held = int(check_number("holdout", holdout, 0, 0.9) * len(training_set) + 1e-9)
    starts = _starts(training_set, settings, starts)
    score, held_accuracy = Scorer(training_set, limits), None
    with progress_bar(progress, desc="Training", unit=" settings") as bar:
        trained, tracks = search(partial(score.count, bar=bar), settings, starts)
        if score(settings) == 0:
            message = f"the accuracy is zero at the start, {settings}"
            if score(trained) == 0:
                raise ValueError(
                    f"{message}, and wherever training went; check that the truth belongs to "
                    "these spectra, and that sign, snr_threshold and log_alpha suit its lines"
                )
            message += f"; training found {trained} away from there, so start from that"
            warnings.warn(message, AGDWarning, stacklevel=2)
        if n_held:
            order = np.random.default_rng(seed).permutation(len(training_set))
            blind, _ = search(partial(score.count, rows=order[n_held:], bar=bar), settings, starts)
            held_accuracy = f_score(score.count(blind, order[:n_held]))
    if isinstance(holdout, TrainingSet):
        held_accuracy = Scorer(holdout, limits)(trained)
    history = _history(tracks)
    return Training(trained, score(trained), score(settings), held_accuracy, history, score)
