"""Changing the values in a YAML text with ruamel.yaml, which keeps its comments and its order."""

import io
import re
from contextlib import suppress
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import Comment, CommentedMap, CommentedSeq, Format
from ruamel.yaml.error import CommentMark, YAMLError
from ruamel.yaml.resolver import VersionedResolver
from ruamel.yaml.tokens import CommentToken

from labctl.data.schemas.documents import parse_value
from labctl.errors import InputError

_NO_WRAPPING = 10_000  # columns
_NULL = ("tag:yaml.org,2002:null", re.compile("^(~|null|)$"))
_MERGE = ("tag:yaml.org,2002:merge", re.compile("^<<$"))
_HEADING = re.compile(r"(?:(?:[#%].*| *)\n)*---(?: +#.*| *)\n|")  # which ruamel.yaml would drop
# The start of a list, and the indent of its dashes.
_LIST = re.compile(r"^( *)\w.*:(?: +#.*| *)\n\1( *)- ", re.MULTILINE)
_COMMENT = re.compile(r"(?<!\S)#.*")
_SECTION = re.compile(r"^(?=[A-Za-z])", re.MULTILINE)


class _AsText(VersionedResolver):
    """labctl reads every scalar as text, so none is converted, and none is written another way."""

    @property
    def versioned_resolver(self) -> Any:
        return {"~": [_NULL], "n": [_NULL], "": [_NULL], "<": [_MERGE]}


def with_content(text: str, content: dict[str, Any]) -> str:
    """Return `text`, changed so that it holds `content`, or raise `InputError`."""
    if (before := parse_value(text, "config")) == content:
        return text
    heading: str = _HEADING.findall(text)[0]
    body = text.removeprefix(heading).expandtabs(4).rstrip("\n") + "\n"
    # A change to an anchor's value would reach its aliases too. Then they are written out.
    for keeps_aliases in (True, False):
        with suppress(YAMLError, InputError, LookupError):
            edited = _edited(body, content, keeps_aliases)
            changed = heading + _as_written(edited, _edited(body, before, True), body)
            if parse_value(changed, "config") == content:
                return changed
    raise InputError("This config cannot be changed safely from here. Change it in an editor.")


def _as_written(edited: str, unedited: str, original: str) -> str:
    """Undo what ruamel.yaml does to all that it writes, which `unedited` shows.

    A section with no change is put back. Comments inside brackets are lost in writing, so those of
    a changed section go above it.
    """
    tidied, written = _SECTION.split(unedited), _SECTION.split(original)
    if len(tidied) != len(written):
        return edited
    by_key = {x.partition(":")[0]: (x, own) for x, own in zip(tidied, written, strict=True)}
    parts = []
    for section in _SECTION.split(edited):
        before, own = by_key.get(section.partition(":")[0], ("", ""))
        if section == before:
            parts.append(own)
        else:
            parts += [f"{x}\n" for x in _COMMENT.findall(own) if x.rstrip() not in before]
            parts.append(section)
    return "".join(parts)


def _edited(text: str, content: object, keeps_aliases: bool) -> str:
    yaml, written, loose = YAML(), io.StringIO(), list[str]()
    yaml.Resolver, yaml.preserve_quotes, yaml.width = _AsText, True, _NO_WRAPPING
    yaml.brace_single_entry_mapping_in_flow_sequence = True
    root, first_list = yaml.load(text), _LIST.search(text)
    dash = len(first_list[2]) if first_list else 2
    indent = min(map(len, re.findall(r"^ +(?=\w)", text, re.MULTILINE)), default=2)
    yaml.indent(mapping=indent, sequence=dash + 2, offset=dash)
    yaml.dump(_updated(root if keeps_aliases else _unshared(root, set()), content, loose), written)
    return written.getvalue() + "".join(loose)


def _updated(node: Any, value: Any, loose: list[str]) -> Any:
    """Return the node with that value. `loose` holds comments that wait for the next key."""
    if node == value:
        return node
    if node and value and isinstance(node, CommentedSeq) and isinstance(value, list):
        for i in range(max(len(node), len(value))):  # so that each comment stays with its item
            while len(node) > max(len(value), i) and node[i] not in value[i : i + 1]:
                loose.append(_take_lines_after(node, i))
                del node[i]
            if len(node) < len(value) and (i == len(node) or node[i] != value[i]):
                node.insert(i, _styled(value[i]))
            elif i < len(value):
                node[i] = _updated(node[i], value[i], loose)
        return node
    if not (node and value and isinstance(node, CommentedMap) and isinstance(value, dict)):
        return _styled(value)
    for key in dict.fromkeys([*node, *value]):
        # ruamel.yaml hangs the lines above a key on the value before it, which may change or go.
        following = _take_lines_after(node, key) if key in node else ""
        if key not in value:
            del node[key]
        else:
            if (lines := "".join(loose)) and not node.fa.flow_style():
                slots = node.ca.items.setdefault(key, [None] * 4)
                slots[1] = [CommentToken(lines, CommentMark(0)), *(slots[1] or [])]
                loose.clear()
            if key not in node or node[key] != value[key]:
                node[key] = _updated(node.get(key), value[key], loose)
        loose.append(following)
    return node


def _take_lines_after(node: Any, key: Any) -> str:
    """Detach and return the whole lines of comment that follow an entry."""
    inner = node[key]
    if node.fa.flow_style():
        return ""
    if isinstance(inner, CommentedMap | CommentedSeq) and inner and not inner.fa.flow_style():
        entries = inner.non_merged_items() if isinstance(inner, CommentedMap) else enumerate(inner)
        own = [name for name, _ in entries]
        return _take_lines_after(inner, own[-1]) if own else ""
    slots, slot = node.ca.items.get(key), 2 if isinstance(node, CommentedMap) else 0
    if not (slots and slots[slot]) or (isinstance(inner, str) and "\n" in inner):
        return ""
    beside, _, lines = slots[slot].value.partition("\n")
    slots[slot].value = beside + "\n"
    if not beside:
        slots[slot] = None
    return str(lines)


def _unshared(node: Any, seen: set[int]) -> Any:
    """Return a copy with every alias and merge written out. The anchor keeps the comments."""
    copy: Any
    if isinstance(node, CommentedMap):
        copy = CommentedMap({key: _unshared(each, seen) for key, each in node.items()})
    elif isinstance(node, CommentedSeq):
        copy = CommentedSeq([_unshared(each, seen) for each in node])
    else:
        return node
    setattr(copy, Format.attrib, node.fa)
    if id(node) not in seen:
        setattr(copy, Comment.attrib, node.ca)
    seen.add(id(node))
    return copy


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
