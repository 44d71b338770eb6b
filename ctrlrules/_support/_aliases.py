"""Second names for arguments, so that python-control's keywords work on our functions."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def aliases(**own_names: str) -> Callable[[_Function], _Function]:
    """`aliases(T="timepts")` lets a function take T= for its argument timepts."""

    def decorate(function: _Function) -> _Function:
        @functools.wraps(function)
        def with_aliases(*args: Any, **kwargs: Any) -> Any:
            renamed = {}
            for given, value in kwargs.items():
                name = own_names.get(given, given)
                if name in renamed:
                    raise TypeError(f"{function.__name__} got {name} twice, once as {given}")
                renamed[name] = value
            return function(*args, **renamed)

        return cast(_Function, with_aliases)

    return decorate
