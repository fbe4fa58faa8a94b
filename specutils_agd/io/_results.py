"""Open stored results."""

import os
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import astropy.units as u

from .._core.result import Decomposition
from .._exceptions import AGDWarning
from .._inputs.axis import Axis
from .._inputs.windows import Member
from .._quiet import quietly
from .._records.lists import ListFit
from .._records.records import CubeFit, Origin, SpectrumFit
from .._store import read_record
from ._read import read_cube

__all__ = ["read_result"]


def _reopen(origin: Origin, axis: Axis, unit: u.UnitBase) -> Any:
    """Open a cube again, in the units in which it was decomposed."""
    read = partial(
        read_cube,
        str(origin.filename),
        hdu=origin.hdu,
        axis_unit=axis.unit,
        rest_value=axis.scale.rest,
        velocity_convention=axis.convention,
        ignore=origin.ignore,
    )
    # The user saw the notes on this file when it was decomposed.
    with quietly():
        try:
            return read(flux_unit=unit)
        except u.UnitsError:  # from Jy/beam to K takes the beam
            return read().to(unit)


def _reopen_together(fit: CubeFit, members: Sequence[Member]) -> Any:
    from .._together.inputs import JoinedSource

    pairs = zip(fit.origin.members, members, strict=True)
    with quietly():
        return JoinedSource({m.key: _reopen(origin, m.axis, m.unit) for origin, m in pairs})


def _cube_result(fit: CubeFit, cube: Any) -> Any:
    from .._cube.data import Data, source_for
    from .._cube.result import Clouds, CubeDecomposition

    if any(origin.noise_dropped for origin in fit.origin.cubes):
        warnings.warn(
            "the cube of uncertainties that was given as noise= is not stored; the components "
            "keep their errors, but residuals, measurements and links are made without it",
            AGDWarning,
            stacklevel=3,
        )
    kind = Clouds if fit.is_linked else CubeDecomposition
    if fit.solver.keys:
        from .._together.cube import TogetherClouds, TogetherCubeDecomposition
        from .._together.inputs import JoinedSource, keyed

        kind = TogetherClouds if fit.is_linked else TogetherCubeDecomposition
        finder = partial(_reopen_together, fit, fit.solver.members)
        cube = None if cube is None else JoinedSource(keyed(cube))
    else:
        finder = partial(_reopen, fit.origin, fit.solver.axis, fit.unit)
    if cube is not None:
        return kind(fit, Data(fit, source_for(fit, cube)))
    return kind(fit, Data(fit, finder if all(each.filename for each in fit.origin.cubes) else None))


def _list_result(fit: ListFit, spectra: Any) -> Any:
    from .._cube.lists import ListDecomposition
    from .._cube.lists.entries import list_items

    items = fit.files if spectra is None else list_items(spectra)[1]
    if len(items) != len(fit.files):
        raise ValueError(f"cube has {len(items)} spectra, and {len(fit.files)} were decomposed")
    return ListDecomposition(fit, items)


def read_result(path: str | os.PathLike[str], *, cube: Any = None) -> Any:
    """Open a result that ``write`` stored as FITS, or the folder of a finished checkpoint.

    Parameters
    ----------
    path : path-like
    cube : cube or `~specutils.Spectrum`, optional
        The data that a cube's result came from. The file does not hold them, and residuals
        need them. Cubes that `read_cube` opened are found again, unless they have moved or were
        cut. For a result of `decompose_together`, give its list or mapping of cubes; and for
        a list of spectra or of files that have moved, that list.

    Returns
    -------
    result
        Of the class that was written.

    Examples
    --------
    >>> import astropy.units as u, numpy as np, tempfile
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose, read_result
    >>> v = np.linspace(-20, 20, 201)
    >>> result = decompose(Spectrum(flux=np.exp(-v**2) * u.K, spectral_axis=v * u.km / u.s))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.write(f"{folder}/result.fits")
    ...     len(read_result(f"{folder}/result.fits"))
    1
    """
    fit = read_record(path)
    if isinstance(fit, CubeFit):
        return _cube_result(fit, cube)
    if isinstance(fit, ListFit):
        return _list_result(fit, cube)
    if cube is not None:
        raise ValueError(f"{path} is not the result of a cube, so cube= does not apply")
    if type(fit) is SpectrumFit and fit.solver.keys:
        from .._together import TogetherDecomposition

        return TogetherDecomposition(fit)
    if isinstance(fit, SpectrumFit):
        return Decomposition(fit)

    from .._joint.result import JointDecomposition

    return JointDecomposition(fit)
