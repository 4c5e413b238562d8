"""scikit-learn's contract for an estimator, kept without depending on it or paying for its import."""

import functools
import inspect
import sys
from typing import Any, TypeVar

from amore._core import InputError

_Self = TypeVar("_Self", bound="Estimator")

# What each method takes beside X and y. Without it the method would be wrong, so all is requested by default.
_METADATA = {"fit": ("t", "u", "known_modes"), "score": ("t", "u"), "predict": ("t", "u"), "predict_proba": ("t", "u")}


class NotFittedError(ValueError, AttributeError):
    """The estimator was used before `fit`. If scikit-learn has been imported, this is also its NotFittedError."""

    def __reduce__(self) -> tuple[Any, ...]:
        return not_fitted, self.args


@functools.cache
def _also(theirs: type) -> Any:
    return type("NotFittedError", (NotFittedError, theirs), {})


def not_fitted(message: str) -> NotFittedError:
    exceptions = sys.modules.get("sklearn.exceptions")
    return (NotFittedError if exceptions is None else _also(exceptions.NotFittedError))(message)


class Estimator:
    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        """The parameters of this class's `__init__`, and of its bases' for as long as `**kwargs` passes them on."""
        defaults: dict[str, Any] = {}
        for base in cls.__mro__[:-1]:
            if "__init__" not in vars(base):
                continue
            _, *parameters = inspect.signature(vars(base)["__init__"]).parameters.values()
            named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
            defaults |= {p.name: p.default for p in named if p.name not in defaults}
            if all(p.kind != p.VAR_KEYWORD for p in parameters):
                break
        return defaults

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self: _Self, **parameters: Any) -> _Self:
        choices = list(self._defaults())
        for name, value in parameters.items():
            if name not in choices:
                raise InputError(f"unknown parameter {name!r}; the choices are {choices}")
            setattr(self, name, value)
        return self

    def get_metadata_routing(self) -> Any:
        from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

        if hasattr(self, "_metadata_request"):  # `clone` carries this attribute over.
            return get_routing_for_object(self._metadata_request)
        request = MetadataRequest(owner=type(self).__name__)
        for method, names in _METADATA.items():
            for name in names:
                getattr(request, method).add_request(param=name, alias=True)
        return request

    def _set_request(self: _Self, method: str, **aliases: bool | str | None) -> _Self:
        request = self.get_metadata_routing()
        for name, alias in aliases.items():
            if name not in _METADATA[method]:
                raise TypeError(f"{method} takes {_METADATA[method]}, not {name!r}")
            getattr(request, method).add_request(param=name, alias=alias)
        self._metadata_request = request
        return self

    set_fit_request = functools.partialmethod(_set_request, "fit")
    set_score_request = functools.partialmethod(_set_request, "score")
    set_predict_request = functools.partialmethod(_set_request, "predict")
    set_predict_proba_request = functools.partialmethod(_set_request, "predict_proba")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        inputs = InputTags(allow_nan=True, three_d_array=True)
        return Tags(estimator_type=None, target_tags=TargetTags(required=False), input_tags=inputs)

    def __repr__(self) -> str:
        shown = ((name, repr(getattr(self, name)), repr(default)) for name, default in self._defaults().items())
        changed = (f"{name}={value}" for name, value, default in shown if value != default)
        return f"{type(self).__name__}({', '.join(changed)})"
