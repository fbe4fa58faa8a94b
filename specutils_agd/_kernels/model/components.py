"""Rows of a set of components."""

from ..layout import AMPLITUDE, FITTED_WITH, KIND, LONE, MEAN, STDDEV, Matrix
from ..records import Components, Model, Options


def copy_row(source: Matrix, j: int, destination: Matrix, k: int) -> None:
    """Copy row ``j`` of ``source`` to row ``k`` of ``destination``."""
    for column in range(source.shape[1]):
        destination[k, column] = source[j, column]


def push(source: Components, k: int, destination: Components) -> None:
    """Append a copy of component ``k``."""
    copy_row(source.rows, k, destination.rows, destination.count)
    destination.count += 1


def select(source: Components, first: int, last: int, destination: Components) -> None:
    """Make ``destination`` a copy of some components."""
    for k in range(first, last):
        copy_row(source.rows, k, destination.rows, k - first)
    destination.count = last - first


def drop(components: Components, k: int) -> None:
    """Remove a row, and put the last in its place."""
    components.count -= 1
    copy_row(components.rows, components.count, components.rows, k)


def clear_notes(components: Components, k: int) -> None:
    """Forget all of a component but its kind and its parameters."""
    for column in range(AMPLITUDE):
        if column != KIND:
            components.rows[k, column] = 0.0


def set_core(components: Components, k: int, amplitude: float, mean: float, stddev: float) -> None:
    """Set the first three parameters of component ``k``."""
    components.rows[k, AMPLITUDE] = amplitude
    components.rows[k, MEAN] = mean
    components.rows[k, STDDEV] = stddev


def loosen(components: Components) -> None:
    """Mark all components as in need of a fit."""
    for k in range(components.count):
        components.rows[k, FITTED_WITH] = 0.0


def is_lone(components: Components, k: int) -> bool:
    """Tell whether a component is a line that the pattern lacks."""
    return components.rows[k, KIND] == LONE


def n_unknowns(model: Model, components: Components, k: int) -> int:
    """Count the parameters that a component uses."""
    return max(3, model.lorentz_at + 1) if is_lone(components, k) else len(model.parameters)


def is_wanted(options: Options, components: Components, k: int) -> bool:
    """Tell whether a component is of the kind and sign that were asked for."""
    return not is_lone(components, k) and (components.rows[k, AMPLITUDE] > 0 or options.both_signs)


def count_wanted(options: Options, components: Components) -> int:
    """Count those."""
    wanted: int = 0
    for k in range(components.count):
        wanted += int(is_wanted(options, components, k))
    return wanted


def unit_step(components: Components, k: int, p: int) -> float:
    """Return how far a parameter moves for each unit of its unknown.

    The unknowns of a component of amplitude A are dA, A d(mean) / stddev, A d(stddev) / stddev, and
    A times the change in each other parameter.
    """
    if p == 0:
        return 1.0
    return (components.rows[k, STDDEV] if p < 3 else 1.0) / components.rows[k, AMPLITUDE]
