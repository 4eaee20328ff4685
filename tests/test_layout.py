"""Rules of the layout that import-linter cannot see."""

import ast

# A refusal's kind and a result's view are for all our packages, and are private only to stay out of the public names.
# The others are the standard library's.
SHARED = {"_kind", "_view", "_asdict", "_replace", "_exit"}


def private_names(tree):
    """The private attributes that a file defines, and those that it reads of anything but `self`."""
    defined, read = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            defined |= {getattr(each, "name", None) for each in node.body}
            defined |= {each.target.id for each in node.body if isinstance(each, ast.AnnAssign)}
        elif isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__"):
            (defined if getattr(node.value, "id", None) in ("self", "cls") else read).add(node.attr)
    return defined, read


def test_no_file_reads_a_private_attribute_of_another(root):
    files = [file for folder in ("harness", "plugins") for file in (root / folder).rglob("*.py")]
    names = {file: private_names(ast.parse(file.read_bytes())) for file in files}
    assert {file: strays for file, (own, read) in names.items() if (strays := read - own - SHARED)} == {}
    assert "_record" in names[root / "harness" / "certificate" / "_certificate.py"][1]
