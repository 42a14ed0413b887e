"""Tell mkdocstrings how to read rfsim's docstrings, which are plain text."""

import inspect

import griffe
from markup import docstring

import rfsim


class PlainDocstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is not None:
            obj.docstring.value = docstring(inspect.cleandoc(obj.docstring.value))
        elif obj.is_attribute:
            # A test holds that the docstring of its class then describes it.
            obj.docstring = griffe.Docstring("See above.", parent=obj)

    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        """Show a default by its value, and not by the name that it has in the source."""
        for thing in (getattr(rfsim, name) for name in rfsim.__all__):
            if inspect.ismodule(thing):
                continue
            source = pkg[f"{thing.__module__}.{thing.__name__}".removeprefix("rfsim.")]
            if source.is_function or "__init__" in source.members:
                for name, argument in inspect.signature(thing).parameters.items():
                    if isinstance(argument.default, str | float | int | tuple):
                        source.parameters[name].default = repr(argument.default)
