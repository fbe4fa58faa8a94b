"""The names of flags and statuses. Their numbers are in stored files, and never change."""

from .._kernels import layout

FLAGS = {
    "blended": layout.BLENDED,
    "edge": layout.EDGE,
    "unresolved": layout.UNRESOLVED,
    "masked": layout.MASKED,
    "saturated": layout.SATURATED,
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
