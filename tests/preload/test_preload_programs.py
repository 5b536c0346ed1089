"""Everyday programs give the same results under `ucfs run` on a volume as on the host."""

import os
import sys

import pytest

from support import preloaded, require, run
from support.contents import content
from support.model import picture_of

PYTHON = """
import dbm.dumb, mmap, multiprocessing, os, pathlib, shutil, sqlite3, subprocess, sys
import tempfile, zipfile

shutil.copytree(sys.argv[1], "tree", symlinks=True)
shutil.move("tree/a", "moved")
shutil.rmtree("tree/b")
with zipfile.ZipFile("archive", "w") as archive:
    for name in sorted(os.listdir("moved")):
        archive.writestr(zipfile.ZipInfo(name), pathlib.Path("moved", name).read_bytes())
zipfile.ZipFile("archive").extractall("unpacked")
with tempfile.NamedTemporaryFile(dir=".", delete=False) as file:
    file.write(b"ANSWER = 42")
os.replace(file.name, "module.py")
sys.path.insert(0, os.getcwd())
print(__import__("module").ANSWER)
with open("text", "w+") as file:
    print("parent", file=file, flush=True)
    subprocess.run(["echo", "child"], stdout=file)
    print("parent again", file=file)
    file.seek(0)
    print(file.read(), mmap.mmap(file.fileno(), 0)[:])
with sqlite3.connect("database") as database:
    database.executescript("create table t(n); insert into t values (1), (2)")
print(sqlite3.connect("database").execute("select sum(n) from t").fetchall())
with dbm.dumb.open("table") as table:
    table["key"] = "value"
child = multiprocessing.Process(target=pathlib.Path("forked").write_text, args=["child"])
child.start()
child.join()
print(open("forked").read())
open("never closed", "w").write("flushed at exit")
"""

SCRIPTS = {
    "sh": """
        echo one > a; echo two >> a; cat a > b; read line < b; echo "$line"
        { echo first; /bin/echo second; (echo third); echo fourth; } > "$PWD/group"
        exec 3> held; echo early >&3; cat held; mv held moved; echo late >&3; exec 3>&-
        (set -C; echo x > a) 2> /dev/null || echo refused
        seq 100000 | tee large | sort -r > sorted; head -n 2 sorted; wc < large; cmp a b
        printf '#!/bin/sh\\necho ran\\n' > script; chmod +x script; ./script; . ./script
        sed -i s/one/1/ a; split -l 30000 large part; rm partab; : > empty; ln -s a link
        mkdir -p d/e; cd d/e; echo deep > ../f; cat ../../link ../f; cd ../..; ls -R; cat [a-c]*
        dd if=large of=copy bs=1000 seek=3 count=5 2> /dev/null; touch -d @5 b; stat -c %Y b
        (umask 077; echo private > private); awk '{ print > "awk" NR }' group; md5sum awk*
    """,
    "cp": """
        cp -a "$1" all; cp -r all again; cp all/a/1 one; cp all/a/2 one; cp -p one two
        cp --backup all/a/3 two; cp -n one two || :; mv again/a all/b; install -m 640 one three
        diff -r "$1/a" all/b/a; rm -r again
    """,
    "tar": """
        tar -C "$1" --sort=name -cf one.tar .; mkdir x; tar -C x -xf one.tar; tar -C x -xf one.tar
        tar -C x -df one.tar; tar -C x --sort=name -czf two.tgz a; tar -xvf two.tgz; rm two.tgz
        gzip -n one.tar; gunzip -k one.tar.gz
    """,
    "git": """
        export GIT_CONFIG_GLOBAL=/dev/null GIT_AUTHOR_DATE='@1 +0000' GIT_COMMITTER_DATE='@1 +0000'
        git() { command git -c user.name=A -c user.email=a@example.test -c core.fsync=none "$@"; }
        git init -q -b main --template= one; cd one; cp -r "$1"/* .; git add .; git commit -qm one
        git checkout -qb side; echo more >> a/1; git rm -qr b; git commit -qam two
        git checkout -q main; echo new > new; git add new; git commit -qm three
        git merge -q side -m four; git gc -q; git fsck; git status -s; git log --format='%H %s'
        cd ..; git clone -q --no-hardlinks --template= "$PWD/one" two; rm -rf one/.git two/.git
    """,
    "rsync": """
        rsync -a "$1/" one; rsync -a one/ "$PWD/two"; echo more >> one/a/4; rm -r one/b
        rsync -a --no-whole-file --delete one/ two; rsync -r --inplace one/a/ three
        rsync -rcni one/ two
    """,
    "python": f'{sys.executable} -IBS -c "$PYTHON" "$1"',
}


@pytest.mark.parametrize("program", SCRIPTS)
def test_same_results_as_on_the_host(program, volume, workdir):
    require(sys.executable if program == "python" else program)
    source = workdir / "source"
    for name in "a", "b", "b/c":
        (source / name).mkdir(parents=True)
        for number, size in enumerate([0, 1, 5000, 70_000, 300_000]):
            (source / name / str(number)).write_bytes(content((name, number), size))
    (source / "link").symlink_to("a/1")
    (source / "b/1").chmod(0o750)
    for top in workdir, volume.path:
        (top / "work").mkdir()

    command = ["sh", "-ec", SCRIPTS[program], "sh", source]
    environment = {**os.environ, "PYTHON": PYTHON, "LC_ALL": "C"}
    expected = run(*command, cwd=workdir / "work", env=environment)
    result = run(*preloaded(*command), cwd=volume / "work", env=environment)

    assert (result.stdout, result.stderr) == (expected.stdout, expected.stderr)
    assert volume.stats()["client_calls"] > 0 and volume.stats()["client_stores_lost"] == 0
    assert picture_of(volume / "work") == picture_of(workdir / "work")
    assert picture_of(volume.remount() / "work") == picture_of(workdir / "work")
