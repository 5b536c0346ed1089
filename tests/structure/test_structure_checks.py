"""Each check can fail, and passes what it should: shown on tiny trees."""

import json
from pathlib import Path

import pytest

from support import SOURCE, run

from . import calls, fields, includes, layout

pytestmark = pytest.mark.unsanitized


def write_tree(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def build_tree(root, files, compile=True):
    """Returns the source and build directories, laid out as meson would."""
    build = write_tree(root, files) / "build"
    build.mkdir(exist_ok=True)
    entries = []
    for name in (name for name in files if name.endswith(".c")):
        source, output = f"../{name}", name.replace("/", "_") + ".o"
        command = ["cc", "-I../lib", f"-I{SOURCE}/lib", "-o", output, "-c", source]
        entries.append(dict(directory=str(build), arguments=command, file=source, output=output))
        if compile:
            run(*command, cwd=build)
    (build / "compile_commands.json").write_text(json.dumps(entries))
    return root, build


# ---- Calls ----

def references(root, graph):
    """{"store/a": "b c"} makes lib/store/a.c, in which a() calls b() and c()."""
    def code(name, callees):
        body = "".join(f"void {callee}(void); {callee}();" for callee in callees.split())
        return f"void {Path(name).name}(void) {{ {body} }}\n"

    files = {f"lib/{name}.c": code(name, callees) for name, callees in graph.items()}
    return calls.read_references(*build_tree(root, files))


FOUR = {"store/a": "b", "store/b": "c", "store/c": "d", "store/d": "a"}
THREE = {"store/a": "b", "store/b": "c", "store/c": "a"}


def test_a_circle_of_four_files_fails(tmp_path):
    found = references(tmp_path, {**FOUR, "store/d": "a below", "base/below": "", "names/up": "a"})
    assert calls.file_circles(found) == ["""\
4 files call one another in a circle: lib/store/a.c, lib/store/b.c, lib/store/c.c, lib/store/d.c
  lib/store/a.c -> lib/store/b.c: b
  lib/store/b.c -> lib/store/c.c: c
  lib/store/c.c -> lib/store/d.c: d
  lib/store/d.c -> lib/store/a.c: a"""]


def test_a_circle_of_three_files_passes(tmp_path):
    found = references(tmp_path, {**THREE, "store/d": "a"})
    assert calls.file_circles(found) == calls.module_circles(found) == []


def test_small_circles_that_touch_are_one(tmp_path):
    assert calls.file_circles(references(tmp_path, {**THREE, "store/c": "a d", "store/d": "c"}))


def test_stale_objects_do_not_count(tmp_path):
    assert calls.file_circles(references(tmp_path, FOUR))
    assert not calls.file_circles(references(tmp_path, {**THREE, "store/c": "d"}))


def test_an_upward_call_fails(tmp_path):
    found = references(tmp_path, {"disk/a": "b", "cache/ram/b": "c", "base/c": "",
                                  "examples/d": "b"})
    assert calls.upward_calls(found) == [
        "a call goes up a layer: lib/disk/a.c -> lib/cache/ram/b.c: b"]


def test_an_upward_reference_to_data_fails(tmp_path):
    tree = build_tree(tmp_path, {"lib/names/a.c": "extern int n; int *p = &n;",
                                 "lib/offline/b.c": "int n;"})
    assert calls.upward_calls(calls.read_references(*tree))


@pytest.mark.parametrize("other", ["store/journal", "store"])
def test_a_circle_of_modules_fails_without_one_of_files(tmp_path, other):
    found = references(tmp_path, {"store/index/a": "b", f"{other}/b": "c", "store/index/c": ""})
    (complaint,) = calls.module_circles(found)
    assert f"lib/store/index/a.c -> lib/{other}/b.c: b" in complaint
    assert f"lib/{other}/b.c -> lib/store/index/c.c: c" in complaint
    assert not calls.file_circles(found)


def test_modules_may_call_one_way(tmp_path):
    assert not calls.module_circles(references(
        tmp_path, {"store/a": "b c", "store/journal/b": "c", "store/index/c": ""}))


def test_a_build_of_another_tree_is_refused(tmp_path):
    _, build = build_tree(tmp_path / "one", {"lib/base/a.c": ""})
    with pytest.raises(AssertionError, match="compiles nothing"):
        calls.read_references(tmp_path / "other", build)


# ---- Folders and includes ----

HEADERS = dict.fromkeys([
    "lib/include/ucfs.h", "lib/base/map.h", "lib/store/store.h", "lib/store/inner.h",
    "lib/store/index/index.h", "lib/store/index/slot.h", "lib/store/index/table.def",
    "lib/cache/cache.h", "lib/offline/offline.h", "lib/offline/checker.h", "mkfs/say.h"], "")


@pytest.mark.parametrize("path, complaints", [
    ("lib/examples/a.c", []),
    ("lib/extra/a.c", ["lib/extra is not a known layer"]),
    ("lib/a.c", ["lib/a.c is in no layer"]),
    ("lib/cache/ram/a.c", ["lib/cache/ram lacks its public header, ram.h"]),
])
def test_folders(tmp_path, path, complaints):
    assert layout.misplaced(write_tree(tmp_path, {**HEADERS, path: ""})) == complaints


@pytest.mark.parametrize("path, header, why", [
    ("lib/store/a.c", '"cache/cache.h"', "higher layer"),
    ("lib/base/a.h", "<store/store.h>", "higher layer"),
    ("lib/disk/a.c", '"store/index/table.def"', "higher layer"),
    ("lib/store/a.c", '"store/index/slot.h"', "private to lib/store/index"),
    ("lib/store/journal/a.c", '"../index/slot.h"', "private to lib/store/index"),
    ("lib/store/index/a.c", '"store/inner.h"', "private to lib/store"),
    ("fs/mount/a.c", '"store/index/slot.h"', "private"),
    ("mkfs/a.c", '"base/map.h"', "may include only"),
    ("mkfs/a.h", '"ucfs.h"', "may include only"),
    ("mkfs/a.c", '"offline/checker.h"', "may include only"),
    ("mkfs/a.c", '"offline/offline.h"', None),
    ("mkfs/a.c", '"say.h"', None),
    ("lib/base/a.c", '"ucfs.h"', None),
    ("lib/cache/a.c", '"store/index/index.h"', None),
    ("lib/names/a.c", '"store/index/table.def"', None),
    ("lib/store/index/a.c", '"store/index/slot.h"', None),
    ("tests/a.c", '"store/index/slot.h"', None),
])
def test_includes(tmp_path, path, header, why):
    write_tree(tmp_path, {**HEADERS, path: f"#include <stdio.h>\n#include {header}\n"})
    complaints = includes.forbidden_includes(tmp_path)
    assert len(complaints) == bool(why)
    assert all(line.startswith(f"{path}:2: ") and why in line for line in complaints)


def test_the_tools_header_may_not_lead_to_a_module(tmp_path):
    write_tree(tmp_path, {**HEADERS, "lib/offline/offline.h": '#include "names/a.h"',
                          "lib/names/a.h": '#include "base/map.h"'})
    assert not includes.leaks_to_tools(tmp_path)
    write_tree(tmp_path, {"lib/names/a.h": '#include "cache/cache.h"'})
    assert includes.leaks_to_tools(tmp_path) == [
        "lib/names/a.h:1: includes lib/cache/cache.h, which mkfs/ would see"]


# ---- Fields ----

MODULES = {
    "lib/store/index/index.h": """
#include <stdatomic.h>
#include "base/map.h"
#include "base/vector.h"
struct tally { int hits; VECTOR(int) sizes; };
struct slot { int ino; };
typedef VECTOR(int) numbers;
struct index {
    int count, *spare;
    char name[8];
    atomic_int users;
    struct map map;
    VECTOR(struct map_slot) list;
    numbers free;
    struct { struct slot slots[4]; } table;
    union { int either; long other; };
    struct tally tally;
};
void index_put(struct index *index);
static inline void index_reset(struct index *index) { index->count = 0; }
""",
    "lib/store/store.h": """
#include "store/index/index.h"
struct store { int state; struct index index; };
""",
}

WRITES = """
index->count = 1;
index->count |= 1;
index->count++;
--(index->count);
(*index).count = 1;
*&index->count = 1;
index->either = 1;
index->name[1] = 0;
*(index->name + 1) = 0;
index->spare[1] = 0;
index->map.count = 0;
index->list.items[1].key = 0;
store->index.table.slots[1].ino = 1;
map_set(&index->map, 1, NULL);
vector_push(&index->list);
vector_erase(&index->list, 0, 1);
vector_sort(&index->list, NULL);
vector_free(&index->free);
memcpy(index->name, "a", 1);
strcpy(index->name + 1, "a");
memset(&index->table.slots[0], 0, 1);
atomic_fetch_add(&index->users, 1);
int *alias = &index->count;
void *any; any = (void *)&index->count;
int *either = index ? NULL : &index->count;
struct { int *to; } holder = {.to = &index->count};
return &index->count;
""".strip().splitlines()

HARMLESS = """
int n = index->count + index->name[1] + store->index.table.slots[1].ino;
char bytes[8]; bytes[index->count] = *index->name;
map_get(&index->map, 1);
vector_search(&index->list, key, 1);
char copy[8]; memcpy(copy, index->name, sizeof(index->name));
strlen(index->name + 1);
const int *view = index ? &index->count : NULL;
struct { const int *to; } holder = {.to = &index->count}, other = {&index->count};
int same = &index->count == index->spare;
atomic_load(&index->users); atomic_load_explicit(&index->users, memory_order_relaxed);
index_put(&store->index);
index_reset(index);
struct slot *slot = index->table.slots;
struct index fresh = {.count = 1}; index_put(&(struct index){.count = 1});
store->index.tally.hits++; vector_push(&index->tally.sizes);
struct map own; own.count = 0;
""".strip().splitlines()


def complaints_of(root, path, statements):
    """Puts each statement in a function, on a line of its own from the second on."""
    code = '#include "store/store.h"\n' + "".join(
        f"void *f{n}(struct store *store, struct index *index) {{ {statement} return NULL; }}\n"
        for n, statement in enumerate(statements))
    tree = build_tree(root, {**MODULES, path: code}, compile=False)
    return fields.foreign_writes(*tree, plain={"tally"})


@pytest.mark.parametrize("path", ["lib/store/a.c", "lib/store/journal/a.c", "lib/names/a.c"])
def test_every_kind_of_write_fails_and_nothing_else(tmp_path, path):
    statements = WRITES + HARMLESS
    lines = {int(line.split(":")[1]) for line in complaints_of(tmp_path, path, statements)}
    assert [statements[line - 2] for line in sorted(lines)] == WRITES


def test_a_module_may_write_its_own_fields_wherever_they_are_embedded(tmp_path):
    assert complaints_of(tmp_path, "lib/store/index/a.c", [*WRITES, "store->state = 1;"]) == [
        f"lib/store/index/a.c:{len(WRITES) + 2}: store->state writes to "
        "struct store of lib/store/store.h"]


def test_a_write_in_a_header_is_that_header_s(tmp_path):
    header = "static inline void f(struct store *store) { store->index.count++; }"
    tree = build_tree(tmp_path, {
        **MODULES, "lib/cache/cache.h": header,
        "lib/names/a.c": '#include "store/store.h"\n#include "cache/cache.h"'})
    (complaint,) = fields.foreign_writes(*tree)
    assert complaint.startswith("lib/cache/cache.h:1: ")


def test_code_that_does_not_parse_is_not_passed(tmp_path):
    with pytest.raises(AssertionError, match="error:"):
        complaints_of(tmp_path, "lib/names/a.c", ["index->missing = 1;"])
