"""Join the kernel modules into the one source file that Pythran compiles.

Pythran has no classes, ignores the annotations of signatures, deduces a variable's type from every
assignment to it, and turns constants into functions. On code of this size that costs the C++
compiler minutes and gigabytes. So this step makes each dataclass a tuple, writes constants in
place, and repeats each annotation wherever Pythran would otherwise deduce it. It changes no
behaviour.
"""

import ast
import copy
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

# The aliases of `layout`, in Pythran's notation. Its int is C's long, which has 32 bits on Windows.
_ARRAYS = {
    "Vector": "np.ndarray[float, 1]",
    "Matrix": "np.ndarray[float, 2]",
    "IntVector": "np.ndarray[int, 1]",
    "IntMatrix": "np.ndarray[int, 2]",
}
# A record's tuple starts with an array of its floats, and one of its ints and bools.
_SCALARS = {"float": 0, "int": 1, "bool": 1}


def _expression(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


@dataclass
class Source:
    """All that a module and its imports define."""

    constants: dict[str, ast.expr] = field(default_factory=dict)
    records: dict[str, dict[str, ast.AnnAssign]] = field(default_factory=dict)
    functions: dict[str, ast.FunctionDef] = field(default_factory=dict)
    returns: dict[str, ast.expr | None] = field(default_factory=dict)
    paths: set[Path] = field(default_factory=set)

    def gather(self, path: Path) -> "Source":
        """Read a module, and those of its package that it imports."""
        self.paths.add(path)
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.level:
                module = path.parents[node.level - 1].joinpath(*str(node.module).split("."))
                if module.with_suffix(".py") not in self.paths:
                    self.gather(module.with_suffix(".py"))
            elif isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) not in _ARRAYS:
                self.constants[self._unused(ast.unparse(node.targets[0]))] = node.value
            elif isinstance(node, ast.FunctionDef):
                self.functions[self._unused(node.name)] = node
                self.returns[node.name] = node.returns
            elif isinstance(node, ast.ClassDef):
                fields = (each for each in node.body if isinstance(each, ast.AnnAssign))
                self.records[self._unused(node.name)] = {ast.unparse(f.target): f for f in fields}
        return self

    def _unused(self, name: str) -> str:
        if name in self.constants or name in self.functions or name in self.records:
            raise ValueError(f"two kernel modules define {name}")
        return name

    def members(self, record: str, place: int | None) -> list[str]:
        """List the fields that one of the arrays of scalars holds; for None, all others."""
        fields = self.records[record].items()
        return [name for name, f in fields if _SCALARS.get(ast.unparse(f.annotation)) == place]

    def spell(self, kind: str) -> str:
        """Return a type in Pythran's notation."""
        if kind not in self.records:
            return _ARRAYS.get(kind, kind)
        others = (ast.unparse(self.records[kind][n].annotation) for n in self.members(kind, None))
        return f"tuple[{', '.join(map(self.spell, ['Vector', 'IntVector', *others]))}]"


def _detach(value: ast.expr, annotation: ast.expr) -> ast.expr:
    """Wrap a value in a conversion that does nothing.

    Pythran would trace what the value may alias through every caller, in exponential time.
    """
    if isinstance(value, ast.Tuple) and isinstance(annotation, ast.Subscript):
        kinds = getattr(annotation.slice, "elts", [])
        return ast.Tuple(
            [_detach(*pair) for pair in zip(value.elts, kinds, strict=True)], ast.Load()
        )
    if isinstance(annotation, ast.Name) and annotation.id in (*_ARRAYS, *_SCALARS):
        convert = "np.asarray" if annotation.id in _ARRAYS else annotation.id
        return ast.Call(_expression(convert), [value], [])
    return value


class _Rewrite(ast.NodeTransformer):
    """Rewrite one function."""

    def __init__(self, function: ast.FunctionDef, source: Source) -> None:
        self.source = source
        self.returns = function.returns
        self.types = {
            node.target.id: node.annotation
            for node in ast.walk(function)
            if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name)
        }
        self.arguments = {each.arg: each.annotation for each in function.args.args}

    def _kind(self, node: ast.expr) -> str:
        """Name the type of a variable, or of a record's field; else return nothing."""
        annotation = None
        if isinstance(node, ast.Name):
            annotation = self.types.get(node.id) or self.arguments.get(node.id)
        elif isinstance(node, ast.Attribute) and self._kind(node.value) in self.source.records:
            annotation = self.source.records[self._kind(node.value)][node.attr].annotation
        return "" if annotation is None else ast.unparse(annotation)

    def _declare(self, name: str, annotation: ast.expr, value: ast.expr) -> ast.stmt:
        annotation = self.visit(copy.deepcopy(annotation))
        return ast.AnnAssign(ast.Name(name, ast.Store()), annotation, self.visit(value), 1)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.source.records or node.id in _ARRAYS:
            return _expression(self.source.spell(node.id))
        return self.source.constants.get(node.id, node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        record, kind = self._kind(node.value), self._kind(node)
        if record not in self.source.records:
            return self.generic_visit(node)
        place, owner = _SCALARS.get(kind), ast.unparse(self.visit(node.value))
        index = self.source.members(record, place).index(node.attr)
        text = f"{owner}[{index + 2}]" if place is None else f"{owner}[{place}][{index}]"
        is_read = isinstance(node.ctx, ast.Load)
        return _expression(f"{text} != 0" if kind == "bool" and is_read else text)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        record = ast.unparse(node.func)
        if record not in self.source.records:
            return self.generic_visit(node)
        fields = self.source.records[record]
        given: dict[str | None, ast.expr | None] = {name: f.value for name, f in fields.items()}
        given |= dict(zip(fields, node.args, strict=False))
        given |= {keyword.arg: keyword.value for keyword in node.keywords}

        def listed(place: int | None, convert: str) -> list[str]:
            values = (given[name] for name in self.source.members(record, place))
            return [f"{convert}({ast.unparse(self.visit(v))})" for v in values if v is not None]

        floats, ints = [*listed(0, "float"), "0.0"], [*listed(1, "int"), "0"]
        scalars = f"np.array([{', '.join(floats)}]), np.array([{', '.join(ints)}], int)"
        return _expression(f"({', '.join([scalars, *listed(None, '')])})")

    def _annotation(self, node: ast.expr) -> Any:
        """Return the annotation of a variable, or of what a call returns."""
        if isinstance(node, ast.Call):
            return self.source.returns[ast.unparse(node.func)]
        return self.types.get(ast.unparse(node)) or self.arguments[ast.unparse(node)]

    def _bind(self, target: ast.expr, annotation: Any, value: str) -> list[ast.stmt]:
        """Declare a name, or each name of a tuple, that is taken from an expression."""
        if isinstance(target, ast.Name):
            self.types.setdefault(target.id, annotation)
            return [self._declare(target.id, annotation, _detach(_expression(value), annotation))]
        pairs = enumerate(zip(getattr(target, "elts", []), annotation.slice.elts, strict=True))
        return [line for i, pair in pairs for line in self._bind(*pair, f"{value}[{i}]")]

    def visit_For(self, node: ast.For) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.iter, ast.Name):
            return node
        index, kind = f"index_{node.lineno}", self._annotation(node.iter).slice
        body = self._bind(node.target, kind, f"{node.iter.id}[{index}]") + node.body
        places = _expression(f"range(len({node.iter.id}))")
        return ast.For(ast.Name(index, ast.Store()), places, body, [], lineno=node.lineno)

    def visit_Assign(self, node: ast.Assign) -> ast.AST | list[ast.stmt]:
        target = node.targets[0]
        if isinstance(target, ast.Tuple):
            name, kind = f"unpacked_{node.lineno}", self._annotation(node.value)
            if isinstance(node.value, ast.Name):
                return self._bind(target, kind, node.value.id)
            return [self._declare(name, kind, node.value), *self._bind(target, kind, name)]
        if isinstance(target, ast.Name) and target.id in self.types:
            return self._declare(target.id, self.types[target.id], node.value)
        # A bare copy would make Pythran treat the array and the value as aliases.
        if isinstance(target, ast.Attribute):
            kind = self._kind(target)
            node.value = _detach(node.value, _expression("int" if kind == "bool" else kind))
        elif isinstance(target, ast.Subscript):
            if isinstance(node.value, ast.Name | ast.Subscript | ast.Attribute):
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


def _exported(annotation: Any) -> str:
    """Spell an argument's type for an export. Without an order, each matrix doubles the build."""
    if isinstance(annotation, ast.Subscript):
        return f"({', '.join(map(_exported, getattr(annotation.slice, 'elts', [])))})"
    kind, array = "int" if annotation.id.startswith("Int") else "float", annotation.id in _ARRAYS
    shape = "[:, :] order(C)" if annotation.id.endswith("Matrix") else "[]"
    return kind + shape if array else annotation.id


def flatten(entry: Path, values: dict[str, float] | None = None) -> str:
    """Return the source of the module ``entry`` and of all that it imports from its package.

    ``values`` replaces some of the constants.
    """
    source = Source().gather(entry)
    source.constants |= {name: ast.Constant(value) for name, value in (values or {}).items()}
    parts = []
    for name in re.findall(r"^# pythran export (\w+)", entry.read_text("utf-8"), re.MULTILINE):
        kinds = (_exported(each.annotation) for each in source.functions[name].args.args)
        parts.append(f"# pythran export {name}({', '.join(kinds)})")
    parts += ["import math", "import numpy as np"]
    for function in source.functions.values():
        rewriter = _Rewrite(function, source)
        function.returns = None
        for argument in function.args.args:
            argument.annotation = None
        parts.append(ast.unparse(ast.fix_missing_locations(rewriter.visit(function))))
    return "\n".join(parts) + "\n"
