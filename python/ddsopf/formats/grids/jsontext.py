"""JSON as plain data, within the limit on nesting."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.text import MAX_DEPTH

_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def parse_json(text: str, source: str) -> Any:
    brackets = np.frombuffer(
        _STRING.sub("", text).encode(errors="ignore").translate(None, _NOT_BRACKETS), "u1"
    )
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise InputError(f"{source} is nested more than {MAX_DEPTH} deep, which is the limit.")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{source} has the key {key!r} twice in one object. Remove one of them.")
        return members

    try:
        return json.loads(text, object_pairs_hook=unique)
    except ValueError as error:
        raise InputError(f"{source} is not valid JSON: {error}.") from None
