"""scdoc accepts markup that it does not understand, and prints it as text."""

import re

import pytest

from support import SOURCE, require, run

PAGES = sorted((SOURCE / "docs/man").glob("*.scd"))
LEAK = re.compile(r"""
    (?<![^\W_])_ | _(?![^\W_])  # an underscore that is not inside a word
    | \* | `                    # bold, or Markdown's code
    | \\f[BIRP] | \\&           # roff
    | ^\s*\#+\s                 # a heading
""", re.VERBOSE)


def leaks(source):
    """Lines of the rendered page that show markup. Examples and escaped characters are meant."""
    prose = re.sub(r"^\t*```\n.*?^\t*```\n", "", source, flags=re.MULTILINE | re.DOTALL)
    prose = re.sub(r"\\(.)", lambda escape: escape[0] if escape[1] == "\\" else "x", prose)
    roff = run("scdoc", input=prose).stdout
    page = run("groff", "-t", "-man", "-Tutf8", "-P-cbou", "-rLL=1000n", "-ww", input=roff)
    warnings = page.stderr.splitlines()
    return warnings + [line for line in page.stdout.splitlines() if LEAK.search(line)]


@pytest.fixture(autouse=True)
def formatters():
    require("scdoc", "groff")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_markup_reaches_the_reader(page):
    assert leaks(page.read_text()) == []


@pytest.mark.parametrize("text", [
    r"shown as *\\x*_HH_.", "*-o*_LIST_ and more", "as `code` is", "\t## Indented"])
def test_a_leak_is_noticed(text):
    assert leaks(f"page(1)\n\n# NAME\n\n{text}\n")


def test_text_that_resembles_markup_passes():
    assert not leaks("page(1)\n\n# NAME\n\n*st_dev*, _a.\\*_ and \\\\x\n\n```\nint *_p;\n```\n")
