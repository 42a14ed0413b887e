"""Values as a design file spells them."""

import json
from typing import Any

from rfsim.errors import InputError


def toml_value(value: Any) -> str:
    """A string, number, truth value, list or table on one line. Keys whose value is None are left out."""
    if isinstance(value, dict):
        pairs = (
            f"{key if key.isascii() and key.isidentifier() else toml_value(key)} = {toml_value(item)}"
            for key, item in value.items()
            if item is not None
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, str) and any("\ud800" <= letter <= "\udfff" for letter in value):
        raise InputError(f"{value!a}: a design file is UTF-8, and cannot hold this name; rename the file")
    # JSON's spelling is also TOML's, except that JSON does not escape the control character DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
