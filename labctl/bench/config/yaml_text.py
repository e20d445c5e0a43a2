"""Writing a config or a dataset as YAML that reads as if a person had typed it."""

import re
from typing import Any

import yaml

from labctl.data.schemas.given_values import as_parsed


class _Dumper(yaml.SafeDumper):
    """labctl reads every scalar as text, so only text that would mean "no value" needs quotes."""

    yaml_implicit_resolvers: Any = {}  # noqa: RUF012


_Dumper.add_implicit_resolver("tag:yaml.org,2002:null", re.compile("^(~|null|)$"), ["~", "n", ""])


def yaml_text(content: object, on_one_line: bool = False) -> str:
    """Return the YAML of nested mappings, sequences and scalars."""
    return yaml.dump(
        as_parsed(content),
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=on_one_line or None,
        width=2**30 if on_one_line else 100,
    )
