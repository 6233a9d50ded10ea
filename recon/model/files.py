"""Reads and writes documents as JSON or YAML, without the surprises that either parser allows."""

import io
import json
import logging
import re
from pathlib import Path
from typing import Any

import yaml

from ..encoding import codec_of, detect_encoding
from ..errors import InputError

_ESCAPED_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_PASTED_SPACES = re.compile(r"(?:^|(?<=[:,]))[ \xa0]+", re.MULTILINE)  # as a word processor leaves them
_log = logging.getLogger("recon")
_MAX_NESTING = 30
# Aliases may repeat an accuracy many times over, but not multiply a small file into a huge one.
_NODES_PER_CHARACTER = 50
_WORDS = {"null": None, "~": None, "": None, "true": True, "false": False}


def load(path: Path) -> Any:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the file's name and folder.") from None
    try:
        text = _decode(content)
        return parse_json(text) if path.suffix.lower() == ".json" else _parse_yaml(text)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None


def save(document: dict[str, Any], path: Path) -> None:
    if path.suffix.lower() == ".json":
        text = json.dumps(document, indent=2, ensure_ascii=False) + "\n"
    elif path.suffix.lower() in (".yaml", ".yml"):
        text = yaml.safe_dump(document, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)
    else:
        raise InputError(f"{path}: end the name in .json or .yaml, so that the format is known.")
    path.write_text(text, encoding="utf-8")


def parse_json(text: str) -> Any:
    """JSON in which a repeated key is an error, since it would silently replace a unit or a sensor."""
    try:
        parsed = json.loads(text, object_pairs_hook=_unique)
        if _ESCAPED_SURROGATE.search(text):
            json.dumps(parsed, ensure_ascii=False).encode()  # half a pair could never be written back
        return parsed
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: {error.msg}. Correct the JSON.") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply. Check its brackets.") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"not JSON in UTF-8 ({str(error)[:80]}). Correct it.") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f"the key '{key[:80]}' appears twice. Rename or remove one.")
            seen.add(key)
    return mapping


def _decode(content: bytes) -> str:
    encoding, guessed = detect_encoding(io.BytesIO(content))
    try:
        text = content.decode(*codec_of(encoding)).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: it is not {encoding} text. Save the file as UTF-8.") from None
    if guessed:
        _log.warning("A file that is not UTF-8 was read as %s. If its names look wrong, save it as UTF-8.", encoding)
    return text


def parse_yaml(content: bytes) -> Any:
    return _parse_yaml(_decode(content))


def _parse_yaml(text: str) -> Any:
    """YAML whose scalars stay text until the schema types them: NO is a component and 0101 a tag."""
    text = _PASTED_SPACES.sub(lambda spaces: " " * len(spaces[0]), text)
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"line {line}: {error.problem}. Indent with spaces, and quote text that holds [ ] , : % or `."
        ) from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"not a YAML document ({str(error)[:80]}). Save it as plain text.") from None
    budget = _NODES_PER_CHARACTER * len(text)

    def build(node: yaml.Node, depth: int) -> Any:
        nonlocal budget
        budget -= 1
        line = node.start_mark.line + 1
        if depth > _MAX_NESTING or budget < 0:
            raise InputError(f"line {line}: it nests or repeats itself too much. Check its aliases.")
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _WORDS.get(node.value.lower(), node.value)
        if isinstance(node, yaml.SequenceNode):
            return [build(item, depth + 1) for item in node.value]
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key.value, str):
                raise InputError(f"line {key.start_mark.line + 1}: a key must be text. Put it in quotes.")
            if key.value in mapping:
                raise InputError(
                    f"line {key.start_mark.line + 1}: the key '{key.value}' appears twice. Rename or remove one."
                )
            mapping[key.value] = build(value, depth + 1)
        merged = mapping.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise InputError(f"line {line}: `<<` takes an alias of keys and values. Correct it.")
            mapping = defaults | mapping
        return mapping

    return None if root is None else build(root, 0)
