"""The public names and signatures are pinned, since users' programs rely on them.

`python -m tests.test_public_api` rewrites the list. A change to it may only add: a new line, or
a new optional argument.
"""

import inspect
from pathlib import Path

import kmfit

PINNED = Path(__file__).with_name("public_api.txt")


def signature_of(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def public_objects():
    for module in (kmfit, kmfit.datasets, kmfit.simulate):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("kmfit")]
    names = {name for base in own for name in (*vars(base), *getattr(base, "__match_args__", ()))}
    return {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith("_")}


def described():
    for name, value in public_objects():
        if name == "kmfit.KaplanMeierFitter":
            yield f"{name} = {value.__name__}"
        elif not inspect.isclass(value):
            yield name + signature_of(value)
        elif issubclass(value, Exception):
            yield f"{name}: {', '.join(base.__name__ for base in value.__bases__)}"
        else:
            yield name + signature_of(value.__init__) if "Fit" in name else name
            for member, held in members(value).items():
                yield f"{name}.{member}" + (signature_of(held) if callable(held) else "")


def test_the_public_names_and_signatures():
    assert list(described()) == PINNED.read_text().splitlines()


def test_nothing_else_looks_public():
    for module in (kmfit, kmfit.datasets, kmfit.simulate):
        assert {name for name in vars(module) if not name.startswith("_")} == set(module.__all__)
    assert not [name for name in vars(kmfit.ProductLimitFitter().fit([1])) if name[0] != "_"]


if __name__ == "__main__":
    PINNED.write_text("\n".join(described()) + "\n")
