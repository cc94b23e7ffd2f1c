"""Strict reading and tidy writing of JSON text."""

import json
import re
from reprlib import repr as brief
from typing import Any

import numpy as np

from ctbnkit.errors import ModelError
from ctbnkit.limits import MAX_JSON_DEPTH
from ctbnkit.model.checks import composed

_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')
_STRING_OR_BRACE = re.compile(rf"({_STRING.pattern})(\s*:)?|[{{}}]")
_WIDTH = 110


class _RepeatedKey(Exception):
    pass


def parse_json(text: str) -> Any:
    if not text.strip():
        raise ModelError("the file is empty.")
    _check_depth(text)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_whole_number)
    except json.JSONDecodeError as fault:
        raise ModelError(
            f"line {fault.lineno}, column {fault.colno}: this is not valid JSON: "
            f"{fault.msg.removesuffix(' at')}.{_hint(text, fault.pos)}"
        ) from None
    except _RepeatedKey:
        raise ModelError(_repeated_key(text)) from None
    return document if text.isascii() and "\\u" not in text else _with_composed_text(document)


def _with_composed_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {composed(key): _with_composed_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_composed_text(item) for item in value]
    return composed(value) if isinstance(value, str) else value


def _check_depth(text: str) -> None:
    signs = np.frombuffer(re.sub(r"[^\[\]{}]+", "", _STRING.sub("", text)).encode(), dtype=np.uint8)
    opens = (signs == ord("[")) | (signs == ord("{"))
    if np.cumsum(opens.astype(np.int8) * 2 - 1, dtype=np.int32).max(initial=0) > MAX_JSON_DEPTH:
        raise ModelError(f"its brackets are nested past the limit of {MAX_JSON_DEPTH} levels.")


def _whole_number(digits: str) -> int | float:
    """Python refuses to read a very long integer; as a float it is refused later, by name."""
    return int(digits) if len(digits) < 100 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len({composed(key) for key, _ in pairs}) < len(pairs):
        raise _RepeatedKey
    return dict(pairs)


def _repeated_key(text: str) -> str:
    """The parser does not say where, so this walks the text, which is valid up to the repeat."""
    open_objects: list[dict[str, int]] = []
    for token in _STRING_OR_BRACE.finditer(text):
        if token[0] == "{":
            open_objects.append({})
        elif token[0] == "}":
            open_objects.pop()
        elif token[2]:
            key = composed(json.loads(token[1]))
            if (first := open_objects[-1].setdefault(key, token.start())) < token.start():
                line, earlier = (text.count("\n", 0, at) + 1 for at in (token.start(), first))
                return f"line {line}: the key {brief(key)} is also on line {earlier}. Keep one."
    raise AssertionError("the parser saw a repeated key")


def _hint(text: str, at: int) -> str:
    before, rest = text[:at].rstrip(), text[at:]
    if re.match(r",\s*[\]}]", rest) or (before.endswith(",") and rest[:1] in ("]", "}")):
        return " Remove the comma before the closing bracket."
    if rest.startswith(("//", "/*", "#")):
        return ' JSON has no comments; use "description".'
    if rest.startswith(("'", "“", "”", "‘")):
        return ' Use straight double quotes, ".'
    if rest.startswith(("True", "False", "None")):
        return " Write true, false or null."
    if re.match(r"-?\.[0-9]", rest):
        return " Write a 0 before the decimal point."
    return "" if rest.strip() else " The file ends too soon."


def format_json(document: Any) -> str:
    """Indented, but with each value that fits, and each row of a matrix, on one line."""
    return _formatted(document, "", _WIDTH) + "\n"


def _formatted(value: Any, indent: str, room: int) -> str:
    line = json.dumps(value, ensure_ascii=False, allow_nan=False)
    inner = indent + "  "
    if len(line) <= room and indent:
        return line
    if isinstance(value, dict):
        keys = [f"{inner}{json.dumps(key, ensure_ascii=False)}: " for key in value]
        items = [
            key + _formatted(item, inner, _WIDTH - len(key))
            for key, item in zip(keys, value.values(), strict=True)
        ]
        return "{\n" + ",\n".join(items) + f"\n{indent}}}" if items else line
    if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        items = [inner + _formatted(item, inner, _WIDTH - len(inner)) for item in value]
        return "[\n" + ",\n".join(items) + f"\n{indent}]"
    return line
