"""The library keeps to its layers and modules."""

import re

import pytest

from support import BUILD, SOURCE

from . import calls, diagram, fields, includes, layout

pytestmark = pytest.mark.unsanitized


def expect_none(complaints):
    if complaints:
        pytest.fail("\n".join(complaints), pytrace=False)


@pytest.fixture(scope="module")
def references():
    return calls.read_references(SOURCE, BUILD)


def test_every_folder_is_a_layer_or_a_module():
    expect_none(layout.misplaced(SOURCE))


def test_at_most_three_files_call_in_a_circle(references):
    expect_none(calls.file_circles(references))


def test_no_modules_call_in_a_circle(references):
    expect_none(calls.module_circles(references))


def test_no_call_goes_up_a_layer(references):
    expect_none(calls.upward_calls(references))


def test_the_diagram_is_true(references):
    expect_none(diagram.untruths((SOURCE / "docs/architecture.md").read_text(), references))


@pytest.mark.parametrize("edits, complaint", [
    ({"├─ tree ": "├─ index", "├─ index ": "├─ tree "}, "goes up the diagram"),
    ({"├─ pins": "├─ nails"}, "lib/cache/pins is not in both"),
])
def test_a_wrong_diagram_is_noticed(edits, complaint, references):
    page = re.sub("|".join(edits), lambda found: edits[found[0]],
                  (SOURCE / "docs/architecture.md").read_text())
    assert any(complaint in line for line in diagram.untruths(page, references))


def test_no_higher_or_private_header_is_included():
    expect_none(includes.forbidden_includes(SOURCE))


def test_the_tools_see_no_module():
    expect_none(includes.leaks_to_tools(SOURCE))


def test_only_a_module_writes_its_fields():
    expect_none(fields.foreign_writes(SOURCE, BUILD))
