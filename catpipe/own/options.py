"""What the config says of an algorithm of the user's own, checked against its file without running that."""

import ast
import copy
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, computed_field

from catpipe.errors import CatpipeError, suggest
from catpipe.own.modules import MAIN, Module, read_modules
from catpipe.schema.validation import Context, File, InvalidError, Section, Unbounded, validate
from catpipe.schema.written import plain

OF_SAMPLES, OF_READINGS = "recover", "recover_readings"


def _spelled(keyword: Any) -> Any:
    return keyword.model_dump() if isinstance(keyword, File) else keyword


class Own(Section):
    function: str
    keywords: dict[str, Annotated[Any, PlainSerializer(_spelled)]]
    modules: dict[str, Module] = Field(exclude=True, repr=False)

    @computed_field
    def code(self) -> dict[str, str]:
        return {name: module.digest for name, module in self.modules.items()}

    @property
    def path(self) -> Path:
        return self.modules[MAIN].path

    def call(self, module: ModuleType, *given: Any) -> Any:
        """No call sees what an earlier one did to its keywords."""
        keywords = {key: own.path if isinstance(own, File) else own for key, own in self.keywords.items()}
        return getattr(module, self.function)(*given, **copy.deepcopy(keywords))


def read_own(raw: Mapping[str, Any], key: str, functions: list[str], context: Context) -> Own:
    """`functions` are those that the experiment can serve. The first that the file has is taken."""
    path = validate(File, raw["file"], f"{key}.file", context).path
    if path.suffix != ".py":
        raise CatpipeError(f"{path}: is not run; give a file of Python whose name ends in .py")
    modules = read_modules(path)
    defined = _definitions(ast.parse(modules[MAIN].text))
    function = next((name for name in functions if name in defined), functions[-1])
    if not defined.keys() & {function, "*"}:
        needs = f"{OF_SAMPLES}(samples, priors) needs sampling, and {OF_READINGS}(readings, priors) readings"
        raise CatpipeError(f"{path}: has no function {' or '.join(functions)}; {needs}")
    keywords = {str(name): value for name, value in raw.items() if name != "file"}
    defaults = {}
    if isinstance(node := defined.get(function), ast.FunctionDef) and not node.decorator_list:
        defaults = _defaults(node.args)
        if not node.args.kwarg and (unknown := [name for name in keywords if name not in defaults]):
            lacks = f"{function} in {path.name} has no such keyword"
            raise InvalidError([f"{key}.{name}: {lacks}; {suggest(name, defaults)}" for name in unknown])
    keywords = {name: _keyword(own, defaults.get(name), f"{key}.{name}", context) for name, own in keywords.items()}
    return Own(function=function, keywords=keywords, modules=modules)


def _definitions(tree: ast.Module) -> dict[str, ast.AST]:
    """Each name that the code may give a meaning, with the node that does. The outermost goes before the others."""
    found: dict[str, ast.AST] = {}
    for node in [*reversed(list(ast.walk(tree))), *tree.body]:
        if isinstance(node, ast.FunctionDef | ast.alias):
            found[getattr(node, "asname", None) or node.name] = node
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            found[node.id] = node
    return found


def _defaults(arguments: ast.arguments) -> dict[str, Any]:
    """Of the keywords after the measurement and the priors. One that is no plain constant counts as None."""
    positional = [*arguments.posonlyargs, *arguments.args]
    nodes = [*[None] * (len(positional) - len(arguments.defaults)), *arguments.defaults, *arguments.kw_defaults]
    pairs = list(zip([*positional, *arguments.kwonlyargs], nodes, strict=True))[len(positional[:2]) :]
    return {own.arg: node.value if isinstance(node, ast.Constant) else None for own, node in pairs}


def _keyword(raw: Any, default: Any, key: str, context: Context) -> Any:
    """Where the default is a number, a formula of the parameters may stand for one, and whole numbers stay whole."""
    if isinstance(raw, dict) and set(raw) == {"file"}:
        return validate(File, raw["file"], key, context)
    if type(default) in (int, float) and type(raw) is not bool and isinstance(raw, str | float):
        number = validate(Unbounded, raw, key, context)
        return int(number) if type(default) is int and number.is_integer() else number
    return plain(raw)
