"""Help, wrong usage, the man page and completion."""

import re
import shlex

import pytest

from support import SOURCE, run
from ucfs_command import ESCAPED, HOSTILE, ucfs

COMMANDS = ["put", "get", "rm", "ls", "collocate", "hints", "stats", "top", "map", "restart",
            "run"]


def complete(line):
    words = shlex.split(line + "''")
    script = f"""source {SOURCE}/fs/cli/ucfs.bash
        COMP_LINE={shlex.quote(line)} COMP_POINT={len(line)} COMP_CWORD={len(words) - 1}
        COMP_WORDS=({shlex.join(words)})
        _ucfs ucfs {shlex.quote(words[-1])}
        printf '%s\\n' "${{COMPREPLY[@]}}" """
    return run("bash", "-c", script).stdout.split()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_in_the_help_the_manual_and_the_completion(command):
    text = ucfs(command, "--help").stdout
    assert f"  ucfs {command} {'squid' if command == 'run' else '/cache'}" in text
    assert f"\n  {command} " in ucfs("--help").stdout

    options = re.findall(r"^  -., (--[a-z-]+)", text, re.MULTILINE)
    manual = (SOURCE / "docs/man/ucfs.1.scd").read_text()
    section = manual.split(f"\n## ucfs {command} ")[1].split("\n#")[0]
    assert re.findall(r"^\*-.\*, \*(--[a-z-]+)\*", section, re.MULTILINE) == options
    assert complete(f"ucfs {command} --") == [*options, "--help"]
    for option in options:
        assert "unknown" not in ucfs(command, option, status=2).stderr


def test_completion_of_operands(volume):
    assert complete("ucfs ")[:len(COMMANDS)] == COMMANDS
    assert complete(f"ucfs ls --host a {volume.directory}/") == [str(volume.path)]
    assert complete(f"ucfs put /cache http://a/ {volume.directory}/dis") == [str(volume.images[0])]
    assert complete("ucfs put /cache /") == complete("ucfs ls --prefix /") == []
    assert "mkfs.ucfs" in set(complete("ucfs run mkfs.u")) & set(complete("ucfs run -- mkfs.u"))
    assert complete("ucfs run ls --") == []


@pytest.mark.parametrize("arguments, message", [
    (["list"], "unknown command 'list'"),
    ([HOSTILE], ESCAPED),
    (["ls", ".", "--hots"], "unknown option '--hots'"),
    (["ls", ".", "-xl"], "unknown option '-x'"),
    (["ls", ".", "--host"], "a value must follow '--host'"),
    (["ls", ".", "--host", "http://a/"], "use --prefix"),
    (["ls", ".", "-l", "-j"], "choose one"),
    (["get", "."], "too few arguments; usage: ucfs get MOUNT URL"),
    (["stats", ".", "x"], "too many arguments"),
    (["put", ".", "x" * 8193], "the limit is 8192"),
    (["put", ".", ".."], "cannot be a URL"),
    (["rm", "."], "either URLs, or --prefix"),
    (["rm", ".", "u", "--prefix", "p"], "either URLs, or --prefix"),
    (["rm", ".", "--prefix", ""], "--prefix takes 1 to"),
    (["rm", ".", "--prefix", "a", "--prefix", "b"], "give it once"),
    (["restart", ".", "-o", "x" * 8192], "the limit is 8191 bytes"),
    (["restart", ".", "-o", "x" * 8183 + ",state=a"], "the limit is 8191 bytes"),
    (["restart", ".", "-o", "mem=1G", "-o", "commit=7"], "give it once"),
    (["run"], "too few arguments; usage: ucfs run [--] COMMAND"),
    (["run", "--"], "too few arguments"),
    (["run", "-x", "true"], "unknown option '-x'"),
    (["top", ".", "-d", "soon"], "--delay takes a number"),
    (["hints", ".", "log", "-m", "0"], "--memory takes a number"),
])
def test_wrong_usage_gets_one_line(arguments, message):
    error = ucfs(*arguments, status=2).stderr
    assert message in error and error.count("\n") == 1


def test_only_a_volumes_root_is_accepted(volume, workdir):
    (volume / "sub").mkdir()
    before = sorted(workdir.iterdir())
    assert "no UCFS volume" in ucfs("put", workdir, "u", input="x", status=1).stderr
    assert sorted(workdir.iterdir()) == before
    assert "No such file" in ucfs("ls", workdir / "none", status=1).stderr
    assert f"mount point, {volume.path}\n" in ucfs("ls", volume / "sub", status=1).stderr
    volume.kill()
    assert "has died" in ucfs("stats", volume.path, status=1).stderr
