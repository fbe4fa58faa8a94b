"""Store and restore the decomposition of one spectrum."""

from typing import Any

from .._inputs.spectra import Spectra
from .._records.member import MemberFit
from .._records.records import SpectrumFit
from .container import native, table_hdu
from .parts import axis_columns, restore_solution, restore_solver, solution_hdus, solver_record

_OPTIONAL = {"error": float, "mask": bool, "saturated": bool}


def store(fit: SpectrumFit, prefix: str = "") -> tuple[dict[str, Any], list[Any]]:
    """Return the record and the extensions, whose names start with ``prefix``."""
    data, solver, solution = fit.with_data().spectrum, fit.solver, fit.solution
    channels = {**axis_columns(solver), "flux": data.flux[0] << data.unit}
    for name, kind in _OPTIONAL.items():
        if (values := getattr(data, name)) is not None:
            channels[name] = values[0] * data.unit if kind is float else values[0]
    channels["fit"] = fit.evaluate() << data.unit
    covariance = fit.covariance.tocoo()
    elements = {"row": covariance.row, "column": covariance.col, "value": covariance.data}
    hdus = [
        *solution_hdus(lambda: [solution], [fit.table()], prefix),
        table_hdu(f"{prefix}LINES", fit.lines()),
        table_hdu(f"{prefix}SPECTRUM", channels),
        table_hdu(f"{prefix}COVARIANCE", elements),
    ]
    member = {"member": fit.index} if isinstance(fit, MemberFit) else {}
    return solver_record(solver, data.unit) | member, hdus


def _covariance(stored: Any, size: int) -> Any:
    from scipy.sparse import csr_array

    if size == 0:
        return None
    if stored.ndim == 2:  # version 1 has the whole matrix
        return csr_array(native(stored))
    places = native(stored["row"], int), native(stored["column"], int)
    return csr_array((native(stored["value"]), places), (size, size))


def restore(record: dict[str, Any], hdus: Any, prefix: str = "") -> SpectrumFit[Any]:
    """Invert `store`."""
    channels, stored = hdus[f"{prefix}SPECTRUM"].data, hdus[f"{prefix}COVARIANCE"].data
    solver, unit = restore_solver(record, channels)
    arrays = {n: native(channels[n], k)[None] for n, k in _OPTIONAL.items() if n in channels.names}
    spectrum = Spectra(solver.axis, unit, native(channels["flux"])[None], **arrays)
    solution = restore_solution(hdus, solver, prefix)
    size = len(solution.components) * len(solver.parameter_names)
    kind = MemberFit if "member" in record else SpectrumFit
    covariance = _covariance(stored, size)
    return kind(spectrum, solver, solution, None, covariance, record.get("member", 0))
