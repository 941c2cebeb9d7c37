"""KEY=VALUE on the command line."""

import tomllib
from collections.abc import Iterable
from typing import Any

from chemorep.errors import InputError
from chemorep.text import split_at_commas


def _value(key: str, text: str) -> Any:
    """As in a case file, but a name or a formula needs no quotes, and nothing removes the key."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text.strip() or None
    is_text = key.rpartition(".")[2] in ("name", "file")
    return text.strip() if is_text and not isinstance(value, str) else value


def _by_key(settings: Iterable[str]) -> dict[str, str]:
    texts = {}
    for setting in settings:
        key, sign, text = setting.partition("=")
        if not (sign and key.strip()):
            raise InputError(f"expected KEY=VALUE, as in p=1.2, not {setting!r}")
        if key.strip() in texts:
            raise InputError(f"{key.strip()} is given twice")
        texts[key.strip()] = text
    return texts


def one_value_each(settings: Iterable[str]) -> dict[str, Any]:
    return {key: _value(key, text) for key, text in _by_key(settings).items()}


def lists_of_values(settings: Iterable[str]) -> dict[str, list[Any]]:
    lists = {key: split_at_commas(text) for key, text in _by_key(settings).items()}
    for key, texts in lists.items():
        if not all(text.strip() for text in texts):
            raise InputError(f"a value of {key} is empty; give them as in p=1.2,1.5")
    return {key: [_value(key, text) for text in texts] for key, texts in lists.items()}
