"""Shows each `Pytree`'s fields and defaults in the reference. Its constructor exists only at run time."""

import inspect
import pkgutil
from typing import Any

import griffe

from jaxpr.pytree import Pytree


class PytreeFields(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        if not any(base.name == Pytree.__name__ for base in cls.mro()):
            return
        parameters = [griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)]
        for name, field in inspect.signature(pkgutil.resolve_name(cls.path)).parameters.items():
            default = None if field.default is field.empty else repr(field.default)
            parameters.append(
                griffe.Parameter(name, kind=griffe.ParameterKind[field.kind.name.lower()], default=default)
            )
        cls.set_member("__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters)))
