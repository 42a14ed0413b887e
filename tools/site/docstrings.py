"""Tell mkdocstrings how to read rfsim's docstrings, which are plain text."""

import inspect

import griffe
from markup import docstring


class PlainDocstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is not None:
            obj.docstring.value = docstring(inspect.cleandoc(obj.docstring.value))
        elif obj.is_attribute:
            # A test holds that the docstring of its class then describes it.
            obj.docstring = griffe.Docstring("See above.", parent=obj)
