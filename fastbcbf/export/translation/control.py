"""Branches, loops and functions of the C code, over nested tuples of values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from fastbcbf.export.translation.memory import MEMORY, Pointer, pointer_in
from fastbcbf.export.translation.printing import c_type, print_body, wrapped
from fastbcbf.export.translation.values import (
    FLAG,
    INT,
    POINTER,
    REAL,
    Statement,
    Value,
    add,
    block,
    call_form,
    cast,
    common_kind,
    define,
    kind_of,
    unit,
)

_ASSIGNMENT = "{0} = {1};"


def map_leaves(function: Callable[..., Any], name: str, *trees: Any) -> Any:
    """Apply `function(name, *leaves)` to the matching leaves of nested tuples. A number stands for every leaf."""
    shape: Any = next((tree for tree in trees if isinstance(tree, tuple)), None)
    if shape is None:
        return function(name, *trees)
    members = [
        map_leaves(function, f"{name}_{label}", *(tree[index] if isinstance(tree, tuple) else tree for tree in trees))
        for index, label in enumerate(getattr(shape, "_fields", range(len(shape))))
    ]
    return shape._make(members) if hasattr(shape, "_fields") else tuple(members)


def leaves(tree: Any) -> Iterator[Any]:
    if isinstance(tree, tuple):
        for each in tree:
            yield from leaves(each)
    else:
        yield tree


def named(name: str, tree: Any) -> Any:
    """Call the values after a Python variable, unless they have a name."""

    def christen(name: str, leaf: Any) -> Any:
        if isinstance(leaf, Value) and not leaf.name:
            leaf.name = name
        return leaf

    return map_leaves(christen, name, tree)


def _plain(leaf: Any) -> Any:
    return leaf.as_value() if isinstance(leaf, Pointer) else leaf


def _declared(variable: Value, initial: Any) -> Statement:
    start = cast(variable.kind, initial) if variable.kind != POINTER else initial
    return Statement(f"{c_type(variable.kind)}{{0}} = {{1}};", (variable, start), variable, origin=unit().origin)


def variables(name: str, initial: Any, declarations: list[Statement] | None = None) -> Any:
    """A variable for each leaf. It starts with the leaf's value, or at zero if it is declared elsewhere."""

    def declare(name: str, leaf: Any) -> Any:
        kind = POINTER if isinstance(leaf, Pointer) else kind_of(leaf)
        if kind is None:
            return leaf
        variable = Value(kind, name=name)
        if declarations is None:
            add(_declared(variable, _plain(leaf)))
        else:
            declarations.append(_declared(variable, 0))
        return pointer_in(variable) if kind == POINTER else variable

    return map_leaves(declare, name, initial)


def assign(targets: Any, sources: Any) -> None:
    """All at once: a variable that is also a source gives its old value."""
    pairs = [
        (_plain(target), _plain(source))
        for target, source in zip(leaves(targets), leaves(sources), strict=True)
        if target is not source
    ]
    changing = {id(target) for target, _ in pairs}
    copies = [define(each.kind, "{0:9}", [each], shared=False) if id(each) in changing else each for _, each in pairs]
    for (target, _), source in zip(pairs, copies, strict=True):
        if not isinstance(target, Value) or common_kind(target, source) != target.kind:
            raise NotImplementedError(f"A variable that holds {target!r} cannot take {source!r}.")
        add(Statement(_ASSIGNMENT, (target, cast(target.kind, source)), target))


def jump(word: str, condition: Any = True) -> None:
    """A `break` or a `continue`."""
    statement = Statement(f"{word};", has_effect=True, origin=unit().origin)
    if isinstance(condition, Value):
        add(Statement("if ({0})", (condition,), body=[statement]))
    elif condition:
        add(statement)


def branch(condition: Value, arms: Sequence[Callable[[], Mapping[str, Any] | None]]) -> dict[str, Any] | None:
    """An `if` with its `else`. Each arm gives its values by name, or None if it has jumped away.

    The result has the names that hold after both.
    """
    blocks = []
    results = []
    for arm in arms:
        with block() as statements:
            results.append(arm())
        blocks.append(statements)
    staying = [(result, own) for result, own in zip(results, blocks, strict=True) if result is not None]
    inner = {id(each.target) for own in blocks for each in own if each.target is not None and each.form != _ASSIGNMENT}

    def is_outer(leaf: Any) -> bool:
        parts = (leaf.base, leaf.offset) if isinstance(leaf, Pointer) else (leaf,)
        return not any(id(part) in inner for part in parts)

    def merged(name: str, *options: Any) -> Any:
        first = options[0]
        if is_outer(first) and all(each is first for each in options):
            return first
        is_pointer = isinstance(first, Pointer)
        variable = Value(POINTER if is_pointer else common_kind(*options), name=name)
        initial = next(filter(is_outer, reversed(options)), 0)
        add(_declared(variable, _plain(initial)))
        for option, (_, own) in zip(options, staying, strict=True):
            if option is not initial:
                with block() as assignments:
                    assign(variable, option)
                own += assignments
        return pointer_in(variable) if is_pointer else variable

    after = None
    if staying:
        names = [name for name in staying[0][0] if all(name in result for result, _ in staying)]
        after = {name: map_leaves(merged, name, *(result[name] for result, _ in staying)) for name in names}
    add(Statement("if ({0})", (cast(FLAG, condition),), body=blocks[0], otherwise=blocks[1]))
    return after


def counted_loop(counter: Value, start: Any, stop: Any, step: int, most: int | None, body: list[Statement]) -> None:
    """`most` ends a loop whose ends are not both known, so the bound that it states holds whatever the input."""
    test = "{0} < {2:6}" if step > 0 else "{0} > {2:6}"
    move = {1: "++{0}", -1: "--{0}"}.get(step, f"{{0}} += {step}")
    head = f"for (int {{0}} = {{1}}; {test}; {move})"
    if most is not None:
        head = f"for (int {{0}} = {{1}}, {{3}} = 0; {test} && {{3}} < {most}; {move}, ++{{3}})"
    add(Statement(head, (counter, start, stop, Value(INT, name="pass")), body=body))


class Function(NamedTuple):
    name: str
    text: str
    takes: list[bool]  # For each value that a call could pass, with `MEMORY` first.
    result: Any


def subroutine(name: str, remark: str, body: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    """Call a C function that computes `body(*arguments)`, which gives nothing, one value or a tuple of reals.

    Its parameters are the arguments that are real numbers, and the unknown leaves of the others. There is one function
    for each choice of the rest.
    """
    parameters = [MEMORY]
    passed = [MEMORY]

    def formal(name: str, leaf: Any) -> Any:
        is_pointer = isinstance(leaf, Pointer) and not leaf.is_known
        if not (is_pointer or isinstance(leaf, Value) or (name in arguments and kind_of(leaf) == REAL)):
            return leaf
        passed.append(_plain(leaf))
        parameters.append(Value(common_kind(passed[-1]), name=name))
        return pointer_in(parameters[-1]) if is_pointer else parameters[-1]

    formals = [map_leaves(formal, *each) for each in arguments.items()]
    functions = unit().functions
    key = name, remark, repr(formals)
    if key not in functions:
        functions[key] = _function(name, remark, lambda: body(*formals), parameters)
    function = functions[key]
    operands = [each for each, taken in zip(passed, function.takes, strict=True) if taken]
    if isinstance(function.result, tuple):
        results = Value(POINTER, name=name)
        add(Statement(f"{c_type(REAL)}{{0}}[{len(function.result)}];", (results,), has_effect=True))
        add(Statement(call_form(function.name, len(operands) + 1) + ";", (*operands, results), has_effect=True))
        return tuple((pointer_in(results) + index).read() for index in range(len(function.result)))
    form = call_form(function.name, len(operands))
    has_effect = POINTER in map(kind_of, operands)
    if function.result is None:
        add(Statement(form + ";", tuple(operands), has_effect=True))
        return None
    result = define(common_kind(function.result), form, operands, shared=not has_effect)
    if has_effect:
        unit().block[-1].has_effect = True
    return result


def _function(name: str, remark: str, body: Callable[[], Any], parameters: list[Value]) -> Function:
    own = unit()
    outer = own.origin
    own.origin = ""
    results = []
    with block(inherits=False) as statements:
        result = body()
        if isinstance(result, tuple):
            results.append(Value(POINTER, name="results"))
            for index, each in enumerate(result):
                (pointer_in(results[0]) + index).write(each)
        elif result is not None:
            add(Statement("return {0};", (result,), has_effect=True))
    own.origin = outer
    lines, names = print_body(statements)
    declared = [
        (f"{own.prefix}_memory *" if each is MEMORY else c_type(each.kind)) + names[id(each)]
        for each in (*parameters, *results)
        if id(each) in names
    ]
    namesakes = sum(key[0] == name for key in own.functions)
    full_name = f"{own.prefix}_{name}" + (f"_{namesakes + 1}" if namesakes else "")
    returns = "void " if result is None or results else c_type(common_kind(result))
    head = wrapped(f"static {returns}{full_name}({', '.join(declared) or 'void'})", "")
    text = "\n".join([f"/* {remark} */", *head, "{", *lines, "}"])
    return Function(full_name, text, [id(each) in names for each in parameters], result)
