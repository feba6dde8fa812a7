"""YAML as people expect it: 1e-3 is a number, 2:40 and `no` are text, and a repeated key is an error."""

import re
from pathlib import Path
from typing import Any

import yaml

from catpipe.errors import CatpipeError
from catpipe.io.text import decode, read_bytes

_MAX_NODES = 2_000_000
_CORE = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,30})",
    "float": r"[-+]?((\.[0-9]+|[0-9]+\.[0-9]*)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: Any = {  # noqa: RUF012
        None: [(f"tag:yaml.org,2002:{tag}", re.compile(f"(?:{form})$")) for tag, form in _CORE.items()]
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"the key '{key.value}' is repeated", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> Any:
    text = decode(read_bytes(path), path).replace("\u00a0", " ")
    try:
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        mend = "indent with spaces, and quote text that holds : { [ or starts with *"
        raise CatpipeError(f"{path}{line}: {error.problem}. Mend the YAML: {mend}.") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise CatpipeError(f"{path}: is not YAML that can be read ({error}); simplify it") from None
    pending, count = [content], 0
    while pending:
        item = pending.pop()
        pending.extend(item.values() if isinstance(item, dict) else item if isinstance(item, list) else ())
        if (count := count + 1) > _MAX_NODES:
            raise CatpipeError(f"{path}: has over {_MAX_NODES:,} values; look for an alias that repeats itself")
    return content
