"""YAML as people expect it: 1e-3 is a number, 2:40 and `no` are text, and a repeated key is an error."""

import re
from pathlib import Path
from typing import Any

import yaml

from catpipe.errors import CatpipeError
from catpipe.io.text import decode, read_bytes
from catpipe.schema.written import Decimal, Text

_MAX_NODES = 2_000_000  # once every alias is expanded; a config of this size takes seconds to check
_TAG = "tag:yaml.org,2002:"
_CORE = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,30})",
    "float": r"[-+]?((\.[0-9]+|[0-9]+\.[0-9]*)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: Any = {  # noqa: RUF012
        None: [(_TAG + tag, re.compile(f"(?:{form})$")) for tag, form in _CORE.items()]
    }
    folder = Path()

    def construct_text(self, node: yaml.ScalarNode) -> Text:
        return Text(self.construct_scalar(node), self.folder)


_Loader.add_constructor(_TAG + "float", lambda _, node: Decimal(node.value))
_Loader.add_constructor(_TAG + "str", _Loader.construct_text)


def read_yaml(path: Path) -> Any:
    return parse_yaml(decode(read_bytes(path), path), str(path), path.parent)


def parse_yaml(text: str, source: str, folder: Path) -> Any:
    """`source` names the text in errors, and the files that it mentions are found from `folder`."""
    try:
        loader = _Loader(text.replace("\u00a0", " "))
        loader.folder = folder
        root = loader.get_single_node()
        if root is None:
            return None
        _vet(root, {}, source)
        return loader.construct_document(root)
    except CatpipeError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        mend = "indent with spaces, and quote text that holds : { [ or starts with *"
        raise CatpipeError(f"{source}{line}: {error.problem}. Mend the YAML: {mend}.") from None
    except (yaml.YAMLError, RecursionError, ValueError, TypeError) as error:
        raise CatpipeError(f"{source}: is not YAML that can be read ({error}); simplify it") from None


def _vet(node: yaml.Node, sizes: dict[int, int | None], source: str) -> int:
    """The number of values under a node once its aliases are expanded, found without expanding them.

    `sizes` has the nodes already seen, with None for those that hold this one.
    """
    place = f"{source}, line {node.start_mark.line + 1}"
    if id(node) in sizes:
        if (size := sizes[id(node)]) is None:
            raise CatpipeError(f"{place}: holds an alias of itself; remove the alias")
        return size
    if isinstance(node, yaml.ScalarNode):
        return 1
    sizes[id(node)] = None
    children = node.value
    if isinstance(node, yaml.MappingNode):
        _name_keys(node, source)
        children = [value for _, value in node.value]
    size = sizes[id(node)] = 1 + sum(_vet(child, sizes, source) for child in children)
    if size > _MAX_NODES:
        raise CatpipeError(f"{place}: has over {_MAX_NODES:,} values; look for aliases that multiply each other")
    return size


def _name_keys(mapping: yaml.MappingNode, source: str) -> None:
    """Take each key as the text that was written, so that 1.1 and 1.10 stay apart, and refuse a repeated one."""
    seen = set()
    for index, (key, value) in enumerate(mapping.value):
        place = f"{source}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise CatpipeError(f"{place}: a list or a mapping stands where a key should; quote it")
        if key.value in seen:
            raise CatpipeError(f"{place}: the key '{key.value}' is repeated; give it once")
        seen.add(key.value)
        if key.tag != _TAG + "merge":
            mapping.value[index] = yaml.ScalarNode(_TAG + "str", key.value), value
