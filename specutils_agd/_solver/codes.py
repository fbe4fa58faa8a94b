"""The names of flags, doubts and statuses. Their numbers are in stored files, and never change."""

from .._kernels import layout

FLAGS = {
    "blended": layout.BLENDED,
    "edge": layout.EDGE,
    "unresolved": layout.UNRESOLVED,
    "masked": layout.MASKED,
    "saturated": layout.SATURATED,
    "at_limit": layout.AT_LIMIT,
    "like_baseline": layout.LIKE_BASELINE,
    "unconstrained": layout.UNCONSTRAINED,
    "ambiguous": layout.AMBIGUOUS,
    "unconverged": layout.UNCONVERGED,
}
# Why a fit is doubted, the most basic cause first.
DOUBTS = {
    "edges": layout.FILTER_EDGES,
    "continuum": layout.UNFITTED_CONTINUUM,
    "ripple": layout.RIPPLE,
    "spikes": layout.SPIKES,
    "other sign": layout.OTHER_SIGN,
    "out of work": layout.OUT_OF_WORK,
    "blanks": layout.BLANKS,
    "errors overruled": layout.ERRORS_OVERRULED,
}
STATUS_NAMES = {
    layout.OK: "ok",
    layout.NO_SIGNAL: "no signal",
    layout.POOR_FIT: "poor fit",
    layout.COMPONENT_LIMIT: "component limit",
    layout.TOO_FEW_CHANNELS: "too few channels",
    layout.NO_DATA: "no data",
}
NOT_FITTED = (layout.TOO_FEW_CHANNELS, layout.NO_DATA)
