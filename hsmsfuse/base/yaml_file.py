"""YAML whose scalars stay text, so that each config key decides what a number or a switch looks like."""

import textwrap
from pathlib import Path
from typing import Any

import yaml

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import read_text

MAX_CONFIG_BYTES = 2**20
MAX_DEPTH = 4


class _Loader(yaml.BaseLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def parse_yaml(text: str, origin: str) -> Any:
    try:
        depth = 0
        for event in yaml.parse(text, _Loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise InputError(f"{origin}: nested more than {MAX_DEPTH} levels deep. A config is flat.")
        return yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{origin}, line {mark.line + 1}" if mark else origin
        raise InputError(f"{place}: not valid YAML: {getattr(error, 'problem', error)}.") from None


def read_yaml(path: Path) -> dict[str, Any]:
    text = textwrap.dedent(read_text(path, MAX_CONFIG_BYTES).replace("\t", "  "))
    content = parse_yaml(text, str(path)) or {}
    if not isinstance(content, dict):
        raise InputError(f"{path}: a config is a set of lines such as 'preset: paper', with a space after the colon.")
    return content


def to_yaml(content: dict[str, Any]) -> str:
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=116)
