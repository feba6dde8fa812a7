"""A digest of Python code that is blind to comments, docstrings, layout and the version of Python."""

import ast
import hashlib
from typing import Any


def fingerprint(tree: ast.Module) -> tuple[str, list[str]]:
    """The digest, and the modules that the code may import. A relative one has its leading dots."""
    words: list[Any] = []
    imported: list[str] = []
    pending: list[Any] = [tree]
    for node in pending:  # `ast.walk` and `ast.dump` take far longer, at each start of the workflow
        kind = type(node)
        if kind is ast.Name:  # most nodes are, and the parent tells whether one is read or assigned
            words.append(node.id)
        elif kind is list:
            statements = [own for own in node if type(own) is not ast.Expr or type(own.value) is not ast.Constant]
            words.append(f"[{len(statements)}")
            pending += statements
        elif isinstance(node, ast.AST):
            if kind is ast.Import or kind is ast.ImportFrom:
                imported += _imports(node)
            words.append(f"({kind.__name__}")
            for name in kind._fields:
                # A new version of Python adds fields, which stay empty in code that does not use them.
                if name != "ctx" and (value := getattr(node, name, None)) is not None and value != []:
                    words.append(f".{name}")
                    pending.append(value)
        else:
            words.append(f"={node!a}")
    return hashlib.sha256(" ".join(words).encode()).hexdigest(), imported


def _imports(node: Any) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    module = "." * node.level + (node.module or "")
    return [module, *(f"{module}.{alias.name}" if node.module else module + alias.name for alias in node.names)]
