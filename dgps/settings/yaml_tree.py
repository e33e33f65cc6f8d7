"""YAML as a tree of text, within limits, and with faults that quote none of it.

Any value may be a password, and one typed without quotes can look like an alias, an anchor, a tag
or a comment. PyYAML's own composer would repeat it in a message, or drop it in silence.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import yaml

MAX_VALUES = 200_000  # counting every repeat by an alias, and a long text as several
MAX_DEPTH = 32
QUOTE_IT = "put a space after the colon, and quote a value that holds punctuation"

_CHARACTERS_PER_VALUE = 80
_MAX_RETRY_CHARACTERS = 64 << 10
_NULLS = "", "~", "null", "Null", "NULL"
_PLAIN_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|seq|map)")


class YamlFault(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


@dataclass(slots=True)
class Node:
    kind: Literal["empty", "text", "list", "mapping"]
    line: int
    text: str = ""
    items: list["Node"] = field(default_factory=list)  # of a mapping, keys and values by turns
    columns: tuple[int, int] = (0, 0)  # of a text, from its first to past its last
    size: int = 1  # towards MAX_VALUES
    idle_anchor: bool = False  # it began with `&WORD`, and no alias refers to that


def parse_yaml(text: str) -> Node:
    try:
        return _compose(text)
    except yaml.MarkedYAMLError as error:
        problem = re.sub(r""" ?['"].*['"]""", "", error.problem or "")
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise YamlFault(
            line, f"not valid YAML ({problem}); indent with spaces, {QUOTE_IT}"
        ) from None
    except yaml.YAMLError:
        raise YamlFault(1, "not a YAML text file") from None


def _compose(text: str) -> Node:
    """libyaml is far faster, but refuses a few forms that PyYAML takes, such as `{A:, B:}`."""
    try:
        return _Composer(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))).document()
    except yaml.MarkedYAMLError:
        if len(text) > _MAX_RETRY_CHARACTERS:
            raise
    return _Composer(yaml.parse(text, yaml.SafeLoader)).document()


class _Composer:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, Node] = {}
        self._values = 0

    def document(self) -> Node:
        root = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                if root:
                    raise YamlFault(_line(event), "a second document begins; remove the `---`")
                root = self._node(next(self._events), 0)
        return root or Node("empty", 1)

    def _node(self, event: Any, depth: int) -> Node:
        line = _line(event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise YamlFault(line, "YAML takes a leading * for an alias; quote the value")
            node = self._anchors[event.anchor]
            node.idle_anchor = False
            self._count(node.size, line)
            return node
        if event.tag and not _PLAIN_TAG.fullmatch(event.tag):
            raise YamlFault(line, "YAML takes a leading ! for a tag; quote the value")
        before, columns = self._values, (event.start_mark.column, event.end_mark.column)
        if isinstance(event, yaml.ScalarEvent):
            is_null = (event.tag or "").endswith("null") or (
                event.implicit[0] and event.value in _NULLS
            )
            node = Node("empty" if is_null else "text", line, event.value)
            node.columns = columns
        elif depth >= MAX_DEPTH:
            raise YamlFault(line, f"nested deeper than the limit of {MAX_DEPTH}")
        else:
            node = Node("list" if isinstance(event, yaml.SequenceStartEvent) else "mapping", line)
            while not isinstance(inner := next(self._events), yaml.CollectionEndEvent):
                node.items.append(self._node(inner, depth + 1))
        self._count(1 + len(node.text) // _CHARACTERS_PER_VALUE, line)
        node.size = self._values - before
        if event.anchor:
            self._anchors[event.anchor], node.idle_anchor = node, True
        return node

    def _count(self, values: int, line: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise YamlFault(
                line, f"more than the limit of {MAX_VALUES:,} values, counting what aliases repeat"
            )


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
