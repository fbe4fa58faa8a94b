"""Join the kernel modules into the one source file that Pythran compiles.

Pythran ignores the annotations of signatures, deduces a variable's type from every assignment
to it, and turns constants into functions. On code of this size that costs the C++ compiler
minutes and gigabytes. So this step writes constants in place and repeats each annotation
wherever Pythran would otherwise deduce it. It changes no behaviour.
"""

import ast
import copy
import re
from pathlib import Path

# The aliases of `layout`, in Pythran's notation.
_ARRAYS = {
    "Vector": "np.ndarray[float, 1]",
    "Matrix": "np.ndarray[float, 2]",
    "IntVector": "np.ndarray[np.int64, 1]",
    "IntMatrix": "np.ndarray[np.int64, 2]",
}


def _expression(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def _detach(value: ast.expr, annotation: ast.expr) -> ast.expr:
    """Wrap a returned value in a conversion that does nothing.

    Pythran would trace what the value may alias through every caller, in exponential time.
    """
    if isinstance(value, ast.Tuple) and isinstance(annotation, ast.Subscript):
        kinds = getattr(annotation.slice, "elts", [])
        return ast.Tuple(
            [_detach(*pair) for pair in zip(value.elts, kinds, strict=True)], ast.Load()
        )
    if isinstance(annotation, ast.Name):
        convert = "np.asarray" if annotation.id in _ARRAYS else annotation.id
        return ast.Call(_expression(convert), [value], [])
    return value


class _Annotate(ast.NodeTransformer):
    """Rewrite one function."""

    def __init__(self, function: ast.FunctionDef, constants: dict[str, ast.expr]) -> None:
        self.constants = constants
        self.returns = function.returns
        self.types = {
            node.target.id: node.annotation
            for node in ast.walk(function)
            if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name)
        }

    def _declare(self, name: str, annotation: ast.expr, value: ast.expr) -> ast.stmt:
        annotation = self.visit(copy.deepcopy(annotation))
        return ast.AnnAssign(ast.Name(name, ast.Store()), annotation, self.visit(value), 1)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self.constants.get(node.id, node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        target = node.targets[0]
        if isinstance(target, ast.Name) and target.id in self.types:
            return self._declare(target.id, self.types[target.id], node.value)
        if isinstance(target, ast.Subscript) and isinstance(node.value, ast.Name | ast.Subscript):
            # A bare copy would make Pythran treat the array and the value as aliases.
            node.value = ast.BinOp(node.value, ast.Add(), ast.Constant(0))
        return self.generic_visit(node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        if isinstance(node.target, ast.Name) and node.target.id in self.types:
            name = node.target.id
            value = ast.BinOp(ast.Name(name, ast.Load()), node.op, node.value)
            return self._declare(name, self.types[name], value)
        return self.generic_visit(node)

    def visit_Return(self, node: ast.Return) -> ast.AST | list[ast.stmt]:
        if node.value is None or self.returns is None:
            return node
        declaration = self._declare("returned", self.returns, _detach(node.value, self.returns))
        return [declaration, ast.Return(ast.Name("returned", ast.Load()))]


def flatten(entry: Path, values: dict[str, float] | None = None) -> str:
    """Return the source of the module ``entry`` and of all that it imports from its package.

    ``values`` replaces some of the constants.
    """
    constants = {name: _expression(text) for name, text in _ARRAYS.items()}
    functions: dict[str, ast.FunctionDef] = {}
    seen: set[Path] = set()

    def gather(path: Path) -> None:
        seen.add(path)
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.level:
                module = path.parents[node.level - 1].joinpath(*str(node.module).split("."))
                if module.with_suffix(".py") not in seen:
                    gather(module.with_suffix(".py"))
            elif isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) not in _ARRAYS:
                name = ast.unparse(node.targets[0])
                if constants.setdefault(name, node.value) is not node.value:
                    raise ValueError(f"two kernel modules define {name}")
            elif isinstance(node, ast.FunctionDef):
                if functions.setdefault(node.name, node) is not node:
                    raise ValueError(f"two kernel modules define {node.name}")

    gather(entry)
    constants |= {name: ast.Constant(value) for name, value in (values or {}).items()}
    parts = re.findall(r"^# pythran export .*(?:\n#  .*)*", entry.read_text("utf-8"), re.MULTILINE)
    parts += ["import math", "import numpy as np"]
    for function in functions.values():
        rewriter = _Annotate(function, constants)
        function.returns = None
        for argument in function.args.args:
            argument.annotation = None
        parts.append(ast.unparse(ast.fix_missing_locations(rewriter.visit(function))))
    return "\n".join(parts) + "\n"
