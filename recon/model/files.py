"""Reads and writes documents as JSON or YAML, without the surprises that either parser allows.

A key that appears twice is an error, since it would silently replace a unit or a sensor. In YAML, a value stays text
until a schema gives it a type: NO is then a component and not false, and 0101 a tag and not a number.

Flowsheets, studies and the other files that users write all pass through here. The result is plain data: dicts,
lists, text, numbers, booleans and None.
"""

import io
import json
import logging
import re
from pathlib import Path
from typing import Any

import yaml

from ..encoding import codec_of, detect_encoding
from ..errors import MAX_QUOTED_NAME, InputError

_log = logging.getLogger("recon")

# Far deeper than any of recon's documents. It stops an alias that refers to itself.
_MAX_YAML_DEPTH = 30
# Aliases may repeat an accuracy many times over, but not multiply a small file into a huge one.
_MAX_NODES_PER_CHARACTER = 50
# Wide enough for most units and sensors to be saved on one line each.
YAML_LINE_WIDTH = 110

# The only words of YAML that do not stay text, in any letter case and unless they are in quotes.
_YAML_WORDS = {"null": None, "~": None, "": None, "true": True, "false": False}
# Spaces that indent or separate, among them the no-break spaces that a word processor leaves.
_PASTED_SPACES = re.compile(r"(?:^|(?<=[:,]))[ \xa0]+", re.MULTILINE)
_ESCAPED_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


def load(path: Path) -> Any:
    """Read a file as plain data.

    Parameters
    ----------
    path : Path
        It is read as JSON if its name ends in .json, and otherwise as YAML.

    Returns
    -------
    object
        The file's content. It is None for an empty YAML file.

    Raises
    ------
    InputError
        If the file cannot be opened or parsed. The message starts with the path.
    """
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the file's name and folder.") from None
    try:
        if path.suffix.lower() == ".json":
            return parse_json(_decode(content))
        return parse_yaml(content)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None


def save(document: dict[str, Any], path: Path) -> None:
    """Write plain data to a file, in UTF-8.

    Parameters
    ----------
    document : dict
        What to write.
    path : Path
        Its ending chooses the format: .json, .yaml or .yml.

    Raises
    ------
    InputError
        If the name has another ending.
    """
    suffix = path.suffix.lower()
    if suffix == ".json":
        text = json.dumps(document, indent=2, ensure_ascii=False) + "\n"
    elif suffix in (".yaml", ".yml"):
        text = yaml.safe_dump(
            document, sort_keys=False, allow_unicode=True, default_flow_style=None, width=YAML_LINE_WIDTH
        )
    else:
        raise InputError(f"{path}: end the name in .json or .yaml, so that the format is known.")
    path.write_text(text, encoding="utf-8")


def parse_json(text: str) -> Any:
    """Parse JSON in which no key is repeated.

    Parameters
    ----------
    text : str
        The JSON.

    Returns
    -------
    object
        Plain data.

    Raises
    ------
    InputError
        If the text is no such JSON.
    """
    try:
        parsed = json.loads(text, object_pairs_hook=_dict_with_unique_keys)
        if _ESCAPED_SURROGATE.search(text):
            # This fails on half a surrogate pair, which could never be written back.
            json.dumps(parsed, ensure_ascii=False).encode()
        return parsed
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: {error.msg}. Correct the JSON.") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply. Check its brackets.") from None
    except InputError:  # it is a ValueError too, and has its message already
        raise
    except ValueError as error:
        raise InputError(f"not JSON in UTF-8 ({str(error)[:MAX_QUOTED_NAME]}). Correct it.") from None


def parse_yaml(content: bytes) -> Any:
    """Parse YAML in which no key is repeated, and leave its values as text.

    Parameters
    ----------
    content : bytes
        The YAML. If it is not Unicode, its code page is guessed and a warning is logged.

    Returns
    -------
    object
        Plain data without numbers, or None if there is no content.

    Raises
    ------
    InputError
        If the content is no such YAML.
    """
    text = _PASTED_SPACES.sub(lambda spaces: " " * len(spaces[0]), _decode(content))
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"line {line}: {error.problem}. Indent with spaces, and quote text that holds [ ] , : % or `."
        ) from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"not a YAML document ({str(error)[:MAX_QUOTED_NAME]}). Save it as plain text.") from None
    if root is None:
        return None
    return _YamlConverter(max_nodes=_MAX_NODES_PER_CHARACTER * len(text)).convert(root, depth=0)


def _decode(content: bytes) -> str:
    """Return a file's text, without a byte order mark."""
    encoding, guessed = detect_encoding(io.BytesIO(content))
    try:
        text = content.decode(*codec_of(encoding)).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: it is not {encoding} text. Save the file as UTF-8.") from None
    if guessed:
        _log.warning("A file that is not UTF-8 was read as %s. If its names look wrong, save it as UTF-8.", encoding)
    return text


def _dict_with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f"the key '{key[:MAX_QUOTED_NAME]}' appears twice. Rename or remove one.")
            seen.add(key)
    return mapping


class _YamlConverter:
    """Turns YAML's nodes into plain data. It counts them, because an alias is copied wherever it is used."""

    def __init__(self, max_nodes: int) -> None:
        self._nodes_left = max_nodes

    def convert(self, node: yaml.Node, depth: int) -> Any:
        """Return the data of a node that lies `depth` levels below the root."""
        self._nodes_left -= 1
        if depth > _MAX_YAML_DEPTH or self._nodes_left < 0:
            raise InputError(f"line {_line_of(node)}: it nests or repeats itself too much. Check its aliases.")
        if isinstance(node, yaml.ScalarNode):
            if node.style:  # in quotes, or a block of text
                return node.value
            return _YAML_WORDS.get(node.value.lower(), node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, depth + 1) for item in node.value]
        return self._convert_mapping(node, depth)

    def _convert_mapping(self, node: yaml.Node, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key.value, str):
                raise InputError(f"line {_line_of(key)}: a key must be text. Put it in quotes.")
            if key.value in mapping:
                raise InputError(f"line {_line_of(key)}: the key '{key.value}' appears twice. Rename or remove one.")
            mapping[key.value] = self.convert(value, depth + 1)

        # YAML's merge key brings in the keys of one or several other mappings, as defaults.
        merged = mapping.pop("<<", [])
        if not isinstance(merged, list):
            merged = [merged]
        for defaults in merged:
            if not isinstance(defaults, dict):
                raise InputError(f"line {_line_of(node)}: `<<` takes an alias of keys and values. Correct it.")
            mapping = defaults | mapping
        return mapping


def _line_of(node: yaml.Node) -> int:
    """Return the line on which a node starts, counted from 1."""
    return node.start_mark.line + 1
