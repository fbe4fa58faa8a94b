"""Store the models of `custom` in ASDF files.

Every use of asdf loads this module through an entry point, so it imports the rest only when called.
"""

from typing import Any

import numpy as np

_URI = "asdf://specutils-agd"
_CLASSES = (
    "Baseline1D",
    "OpaqueMultiplet1D",
    "OpaqueVoigtMultiplet1D",
    "SampleInstrument",
    "SumInstrument",
)
_TAGS = {f"{_URI}/tags/{name}-1.0.0": name for name in _CLASSES}


class _Converter:
    tags = tuple(_TAGS)
    types = tuple(f"{__package__}.custom.{name}" for name in _CLASSES)

    def select_tag(self, model: Any, tags: Any, context: Any) -> str:
        return next(tag for tag, name in _TAGS.items() if name == type(model).__name__)

    def to_yaml_tree(self, model: Any, tag: str, context: Any) -> dict[str, Any]:
        from dataclasses import asdict

        parameters = {name: getattr(model, name) for name in model.param_names}
        return {
            "form": {
                name: np.asarray(value).tolist() for name, value in asdict(model.form).items()
            },
            "axis_unit": model.axis_unit,
            "parameters": {
                name: float(p.value) if p.unit is None else p.quantity
                for name, p in parameters.items()
            },
            "fixed": dict(model.fixed),
            "bounds": dict(model.bounds),
        }

    def from_yaml_tree(self, node: Any, tag: str, context: Any) -> Any:
        from . import custom

        kind = getattr(custom, _TAGS[tag])
        form = {k: np.array(v) if isinstance(v, list) else v for k, v in node["form"].items()}
        constraints = {name: dict(node[name]) for name in ("fixed", "bounds")}
        return kind(kind.form_class(**form), node["axis_unit"], **node["parameters"], **constraints)


def extensions() -> list[Any]:
    """Return what the entry point ``asdf.extensions`` asks for."""
    from asdf.extension import Extension

    class Models(Extension):
        extension_uri = f"{_URI}/extensions/models-1.0.0"
        converters = (_Converter(),)
        tags = tuple(_TAGS)

    return [Models()]
