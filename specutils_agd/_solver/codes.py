"""The names of flags, causes and statuses. Their numbers are in stored files, and never change."""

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
    "too_hot": 2**15,  # set by the decoder; the lower bits are the kernels'
}
# Why a fit is doubted, the most basic cause first.
CAUSES = {
    "edges": layout.FILTER_EDGES,
    "light in core": layout.LIGHT_IN_CORE,
    "continuum": layout.UNFITTED_CONTINUUM,
    "ripple": layout.RIPPLE,
    "spikes": layout.SPIKES,
    "blended with others": layout.BLENDED_WITH_OTHERS,
    "other sign": layout.OTHER_SIGN,
    "structure": layout.STRUCTURE,
    "out of work": layout.OUT_OF_WORK,
    "blanks": layout.BLANKS,
    "errors overruled": layout.ERRORS_OVERRULED,
    "unclear baseline": layout.UNCLEAR_BASELINE,
    "unclear spikes": layout.UNCLEAR_SPIKES,
    "cancelling": layout.CANCELLING,
    "foreign lines": layout.FOREIGN_LINES,
    "unmixed": layout.UNMIXED,
}
# The optional terms of the model, of which those of the noise are stored.
NOISE_TERMS = {
    "steps": layout.NOISE_STEPS,
    "growth with the signal": layout.NOISE_GROWTH,
    "residuals of sky lines": layout.SKY_RESIDUALS,
    "red noise": layout.RED_NOISE,
}
TERMS = NOISE_TERMS | {
    "spline": layout.SPLINE,
    "waves": layout.WAVES,
    "level steps": layout.LEVEL_STEPS,
    "defects": layout.DEFECTS,
}
# The kernels know nothing of this one: a spectrum of a list that could not be read or prepared.
FAILED = 6
STATUS_NAMES = {
    layout.OK: "ok",
    layout.NO_SIGNAL: "no signal",
    layout.POOR_FIT: "poor fit",
    layout.COMPONENT_LIMIT: "component limit",
    layout.TOO_FEW_CHANNELS: "too few channels",
    layout.NO_DATA: "no data",
    FAILED: "failed",
}
NOT_FITTED = (layout.TOO_FEW_CHANNELS, layout.NO_DATA, FAILED)
