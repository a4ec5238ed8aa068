"""import-linter holds the layers. This holds that the modules inside them form no circle."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import grimp

import ocelstream


def test_no_module_imports_itself_by_way_of_others():
    graph = grimp.build_graph("ocelstream", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100


def test_no_two_classes_have_one_name():
    names = Counter(
        node.name
        for path in Path(ocelstream.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_bytes()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
