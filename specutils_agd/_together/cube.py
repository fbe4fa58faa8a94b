"""The clouds of several cubes or stacks."""

from .._cube.result import Clouds, CubeDecomposition
from .._records.records import CubeFit
from .result import TogetherDecomposition


class TogetherCubeDecomposition(CubeDecomposition):
    """The clouds of several cubes or stacks, as `decompose_together` and `read_result` return them.

    It is a `CubeDecomposition` with the columns of `TogetherDecomposition.components`, and
    ``fit[y, x]`` is a `TogetherDecomposition`. Maps that are not sums are of the most significant
    cloud. `model_cube`, `baseline_cube` and `residual_cube` give a dictionary with a cube for
    each key, or for stacks a `~specutils.Spectrum`. In `lines`, ``pixel`` is the row-major index.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from specutils import Spectrum
    >>> from specutils_agd import decompose_together
    >>> v, noise = np.linspace(-20, 20, 201), np.random.default_rng(0).normal(0, 0.05, (2, 3, 201))
    >>> stacks = [
    ...     Spectrum(flux=(peak * np.exp(-v**2 / 2) + own) * u.K, spectral_axis=v * u.km / u.s)
    ...     for peak, own in zip([4, 0.8], noise)
    ... ]
    >>> decompose_together(stacks).maps["area_1"].round()
    <Quantity [2., 2., 2.] K km / s>
    """

    _source_class = TogetherDecomposition

    def _linked(self, record: CubeFit) -> Clouds:
        return TogetherClouds(record, self._data)


class TogetherClouds(Clouds, TogetherCubeDecomposition):
    """Linked clouds whose pixels are of several spectra."""
