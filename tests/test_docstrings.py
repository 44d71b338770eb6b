"""Every public docstring is complete numpydoc."""

import inspect
from functools import cached_property

import pytest

import ctrlrules as cr

validate = pytest.importorskip("numpydoc.validate").validate

# Where the quotes stand, an extended summary, and the mood of the first verb are left free.
FREE = {"GL01", "GL02", "ES01", "SS05"}
# A method is found through its class, which has the example and the related names.
OF_A_METHOD = FREE | {"SA01", "EX01"}
# Users do not build a result. Its docstring lists attributes in place of parameters.
OF_A_RESULT = FREE | {"PR01", "EX01"}


def faults(path, ignored):
    return [f"{path}: {text}" for code, text in validate(path)["errors"] if code not in ignored]


def own_members(item):
    """The public methods and properties that ctrlrules defines for a class."""
    ours = [base for base in item.__mro__ if base.__module__.startswith("ctrlrules")]
    return {
        name: each for base in ours[::-1] for name, each in vars(base).items() if name[0] != "_"
    }


@pytest.mark.parametrize("name", cr.__all__)
def test_a_public_docstring_is_complete(name):
    item = getattr(cr, name)
    if not (inspect.isclass(item) or inspect.isroutine(item)):
        assert item.__doc__
        return
    is_result = inspect.isclass(item) and "Parameters\n" not in item.__doc__
    home = f"{item.__module__}.{item.__name__}"  # "ctrlrules.export" is a package too
    found = faults(home, OF_A_RESULT if is_result else FREE)
    for member, value in own_members(item).items() if inspect.isclass(item) else ():
        if isinstance(value, property | cached_property):
            found += [] if value.__doc__ else [f"{name}.{member} has no docstring"]
        elif inspect.isfunction(getattr(value, "__func__", value)):
            found += faults(f"{home}.{member}", OF_A_METHOD)
    assert not found, "\n".join(found)
