"""Changing the values in a YAML text, and keeping its comments, its order and its quotes."""

import io
import re
from itertools import pairwise
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import CommentMark, YAMLError
from ruamel.yaml.resolver import VersionedResolver
from ruamel.yaml.tokens import CommentToken

from labctl.data.schemas.documents import parse_value
from labctl.errors import InputError

_NO_WRAPPING = 10_000  # columns
_NULL = [("tag:yaml.org,2002:null", re.compile("^(~|null|)$"))]


class _AsText(VersionedResolver):
    """labctl reads every scalar as text, so none is converted, and none is written another way."""

    @property
    def versioned_resolver(self) -> Any:
        return {first: list(_NULL) for first in ("~", "n", "")}


def with_content(text: str, content: dict[str, Any]) -> str | None:
    """Return `text`, changed so that it holds `content`, or None if that does not read back."""
    yaml, written = YAML(), io.StringIO()
    yaml.Resolver, yaml.preserve_quotes, yaml.width = _AsText, True, _NO_WRAPPING
    yaml.brace_single_entry_mapping_in_flow_sequence = True
    yaml.indent(mapping=2, sequence=4, offset=2)
    try:
        yaml.dump(_updated(yaml.load(text), content), written)
        is_same = parse_value(written.getvalue(), "") == content
    except (YAMLError, InputError):
        return None
    return written.getvalue() if is_same else None


def _updated(node: Any, value: Any) -> Any:
    if node == value:
        return node
    if not (isinstance(node, CommentedMap) and isinstance(value, dict)):
        return _styled(value)
    # ruamel.yaml hangs the lines above a key on the value before it, which may change or go.
    above, keys = {}, list(node)
    for key, following in pairwise(keys):
        above[following] = _take_lines_after(node, key)
    for key in keys:
        if key not in value:
            del node[key]
    for key, each in value.items():
        node[key] = _updated(node.get(key), each)
    for key, lines in above.items():
        if lines and key in node:
            slots = node.ca.items.setdefault(key, [None] * 4)
            slots[1] = [CommentToken(lines, CommentMark(0)), *(slots[1] or [])]
    return node


def _take_lines_after(node: Any, key: Any) -> str:
    """Detach and return the whole lines of comment that follow an entry."""
    inner = node[key]
    if isinstance(inner, CommentedMap | CommentedSeq) and inner and not inner.fa.flow_style():
        last = list(inner)[-1] if isinstance(inner, CommentedMap) else len(inner) - 1
        return _take_lines_after(inner, last)
    slots, slot = node.ca.items.get(key), 2 if isinstance(node, CommentedMap) else 0
    if not (slots and slots[slot]):
        return ""
    own, _, lines = slots[slot].value.partition("\n")
    slots[slot].value = own + "\n"
    if not own:
        slots[slot] = None
    return str(lines)


def _styled(value: Any) -> Any:
    """Return a new value, with its innermost lists and mappings each on one line."""
    if not isinstance(value, dict | list):
        return value
    node: Any
    if isinstance(value, dict):
        node = CommentedMap({key: _styled(each) for key, each in value.items()})
    else:
        node = CommentedSeq(map(_styled, value))
    inner = value.values() if isinstance(value, dict) else value
    if not any(isinstance(each, dict) for each in inner):
        node.fa.set_flow_style()
    return node
