"""Store and restore a joint fit."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable

from .._inputs.axis import Axis
from .._inputs.frames import KMS
from .._inputs.spectra import Spectra
from .._records.records import JointFit
from . import spectrum
from .container import native, table_hdu

_PREFIX = "TAU_"


def store(fit: JointFit) -> tuple[dict[str, Any], list[Any]]:
    """Return the record and the extensions."""
    absorption, absorption_hdus = spectrum.store(fit.absorption, _PREFIX)
    data: Any = fit.emission
    axis = data.axis
    record = {
        "absorption": absorption,
        "status": fit.status,
        "options": fit.options,
        # JSON has no NaN.
        "totals": {k: [x if x == x else None for x in pair] for k, pair in fit.totals.items()},
        "rest_value": None if axis.rest is None else [axis.rest.value, str(axis.rest.unit)],
        "velocity_convention": axis.convention,
        "weights": fit.weights.tolist(),
        "orders": fit.orders,
    }
    channels = {
        "axis": axis.quantity,
        "flux": data.flux[0] << u.K,
        "error": data.error[0] << u.K,
        "mask": data.mask[0],
        "fit": fit.fitted << u.K,
    }
    return record, [
        table_hdu("COMPONENTS", fit.components),
        table_hdu("EMISSION", channels),
        fits.ImageHDU(fit.rows if fit.rows.size else None, name="TRIALS"),
        *absorption_hdus,
    ]


def _table(hdu: Any) -> QTable:
    table = QTable()
    for column in hdu.columns:
        values = hdu.data[column.name]
        values = native(values) if column.format == "D" else native(values.tolist(), str)
        table[column.name] = values * u.Unit(column.unit) if column.unit else values
    return table


def restore(record: dict[str, Any], hdus: Any) -> JointFit:
    """Invert `store`."""
    channels, stored, options = hdus["EMISSION"].data, hdus["TRIALS"].data, record["options"]
    rest = record["rest_value"] and u.Quantity(*record["rest_value"])
    axis = Axis(native(channels["axis"]), KMS, rest, record["velocity_convention"])
    flux, error = (native(channels[name])[None] for name in ("flux", "error"))
    rows = np.empty((1, 0, 4)) if stored is None else native(stored)
    return JointFit(
        spectrum.restore(record["absorption"], hdus, _PREFIX),
        Spectra(axis, u.K, flux, error, native(channels["mask"], bool)[None]),
        native(channels["fit"]),
        rows,
        record["orders"],
        native(record["weights"]),
        _table(hdus["COMPONENTS"]),
        {name: native(pair).tolist() for name, pair in record["totals"].items()},
        record["status"],
        options,
    )
