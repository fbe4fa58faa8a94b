"""An astropy fitter that chooses the number of lines.

Every ``import astropy.modeling`` loads this module, so it imports the rest only when called.
"""

from typing import TYPE_CHECKING, Any, ClassVar

from astropy.modeling.fitting import Fitter

if TYPE_CHECKING:
    from .._settings import Settings

__all__ = ["AGDFitter"]


def _check_placeholder(model: Any, settings: "Settings") -> None:
    """Raise unless the model is of the kind that these settings give, or is a Gaussian."""
    from astropy.modeling.models import Const1D, Gaussian1D

    from .._models.custom import OpaqueMultiplet1D, SampleInstrument, SumInstrument
    from .._models.profiles import line_class

    allowed = [Gaussian1D, line_class(settings.profile)]
    allowed += [OpaqueMultiplet1D, line_class("damped")] * (settings.multiplet is not None)
    allowed += [SampleInstrument, SumInstrument] * (settings.resolution is not None)
    # A fit that found nothing may come back as the start of the next.
    if settings.absorption or (isinstance(model, Const1D) and model.amplitude.value == 0):
        allowed.append(Const1D)
    parts = list(model) if getattr(model, "n_submodels", 1) > 1 else [model]
    if not all(isinstance(part, tuple(allowed)) for part in parts):
        raise TypeError(
            "AGDFitter fits only Gaussians, or the lines that its settings name: pass Gaussian1D() "
            "as the model, and give the fitter profile= for a shape or baseline= for a continuum"
        )


class AGDFitter(Fitter):
    """Fit as many lines as the data need, through `specutils.fitting.fit_lines` or directly.

    The model passed in is a placeholder: its values, bounds and number of components are not
    used. The model returned is `Decomposition.model`: the lines, without any baseline.

    Parameters
    ----------
    settings : `Settings`, optional
    **overrides
        Fields of `Settings`.

    Attributes
    ----------
    fit_info : dict
        From the last fit: ``decomposition`` (a `Decomposition`), ``n_components``, ``status``
        and ``param_cov``.

    Examples
    --------
    >>> import astropy.units as u, numpy as np
    >>> from astropy.modeling.models import Gaussian1D
    >>> from specutils import Spectrum
    >>> from specutils.fitting import fit_lines
    >>> from specutils_agd import AGDFitter
    >>> v = np.linspace(-20, 20, 201)
    >>> flux = 3 * np.exp(-(v + 2)**2 / 2) + np.exp(-(v - 3)**2 / 18)
    >>> spectrum = Spectrum(flux=flux * u.K, spectral_axis=v * u.km / u.s)
    >>> fit_lines(spectrum, Gaussian1D(), fitter=AGDFitter()).n_submodels
    2
    """

    supported_constraints: ClassVar[list[str]] = []

    def __init__(self, settings: "Settings | None" = None, **overrides: Any) -> None:
        from .._settings import resolve

        self.settings = resolve(settings, overrides)
        self.fit_info: dict[str, Any] = {}

    def __call__(
        self,
        model: Any,
        x: Any,
        y: Any,
        z: None = None,
        weights: Any = None,
        *,
        filter_non_finite: bool = True,
        inplace: bool = False,
        maxiter: int | None = None,
        acc: float | None = None,
        epsilon: float | None = None,
        estimate_jacobian: bool = False,
    ) -> Any:
        """Decompose ``y`` on the axis ``x``, which may have gaps.

        Parameters
        ----------
        model : `~astropy.modeling.Model`
            A ``Gaussian1D``, or a sum of them; or a model of the kind that the settings give.
        x, y : `~astropy.units.Quantity` or array-like
            Masked values are left out.
        z : None
            astropy's place for a second dimension, which lines do not have.
        weights : array-like, optional
            One over the uncertainty of each value; zero leaves it out.
        filter_non_finite : bool
            Accepted as other fitters accept it. Non-finite values are always left out.
        inplace : bool
            Whether to update ``model``, which must then have as many lines as are found.
        maxiter, acc, epsilon, estimate_jacobian : optional
            Accepted as other fitters accept them. The search has its own limits and derivatives.

        Returns
        -------
        model : `~astropy.modeling.Model`
            With units if ``x`` or ``y`` has them.
        """
        import astropy.units as u

        from .._inputs.spectra import unpack_arrays
        from .decompose import decompose_unpacked
        from .writable import record_of

        _check_placeholder(model, self.settings)
        if z is not None:
            raise TypeError("AGDFitter fits one dimension, so it has no z; give weights= by name")
        result = decompose_unpacked(unpack_arrays(x, y, weights), self.settings)
        fit = record_of(result)
        if isinstance(x, u.Quantity) or isinstance(y, u.Quantity):
            found = result.model.copy()
        else:
            found = fit.solver.model(fit.solution, fit.covariance, None)
        self.fit_info = {
            "decomposition": result,
            "n_components": len(result),
            "status": result.status,
            "param_cov": found.cov_matrix.cov_matrix if len(result) else fit.covariance.toarray(),
        }
        if not inplace:
            return found
        if found.param_names != model.param_names:
            raise ValueError(
                f"found {len(result)} components, which do not fit into the model given; "
                "leave out inplace=True"
            )
        for name in found.param_names:
            parameter = getattr(found, name)
            setattr(model, name, parameter.value if parameter.unit is None else parameter.quantity)
        model.cov_matrix, model.stds = found.cov_matrix, found.stds
        return model
