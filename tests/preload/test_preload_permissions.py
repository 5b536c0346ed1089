"""A client can do nothing that the mount would refuse it."""

import ctypes
import itertools
import os
import resource
from errno import EACCES, EROFS

import pytest

from calls import (
    LOG, WAYS_TO_PUT, become, begin, get, libc, make_hot, mkstemp, numbered, open_index,
    put, put_as_apache, put_as_nginx)
from support import require, run
from support.contents import NOBODY, fails_with

USER, OTHER, GROUP = 40001, 40002, 40003


@pytest.fixture(autouse=True)
def root():
    require("root")


def move_in(path):
    """From a directory of the user's own."""
    fd, temporary = mkstemp(path.rsplit("/", 3)[0])
    os.close(fd)
    try:
        os.rename(temporary, path)
    except OSError:
        os.unlink(temporary)
        raise


ACTIONS = {
    "read": lambda path: get(path),
    "stat": lambda path: os.stat(path).st_size,
    "miss": lambda path: get(f"{path}.absent"),
    "store again": lambda path: put(path, b"new"),
    "create": lambda path: put(f"{path}.new", b"new", mode=0o2777),
    "replace as Apache": lambda path: put_as_apache(path, b"new"),
    "replace as nginx": lambda path: put_as_nginx(path, b"new"),
    "move in": move_in,
    "swap.state": lambda path: put(path, b"new", LOG),
    "mkdir": lambda path: os.mkdir(f"{path}.new"),
    "mkdir after a miss": lambda path: get(f"{path}.new/x") or os.mkdir(f"{path}.new"),
    "chmod": lambda path: os.chmod(path, 0o666),
    "rename": lambda path: os.rename(path, f"{path}.new"),
    "unlink": os.unlink,
}
# Owner, group and mode.
DIRECTORIES = [
    (USER, USER, 0o700), (USER, USER, 0o577), (OTHER, OTHER, 0o755), (OTHER, OTHER, 0o766),
    (OTHER, OTHER, 0o711), (OTHER, OTHER, 0o733), (OTHER, GROUP, 0o770), (OTHER, GROUP, 0o707),
    (OTHER, OTHER, 0o1777), (USER, OTHER, 0o1777), (OTHER, GROUP, 0o2770), (OTHER, OTHER, 0o2777)]
FILES = [(USER, USER, 0o600), (USER, USER, 0o066), (OTHER, OTHER, 0o640), (OTHER, OTHER, 0o644),
         (OTHER, GROUP, 0o660), (OTHER, GROUP, 0o606), (OTHER, OTHER, 0o6777)]


def set_rights(path, owner, group, mode):
    os.chown(path, owner, group)
    os.chmod(path, mode)


def build(top):
    """A file for each action, with each kind of rights, in each kind of directory."""
    cases = []
    top.mkdir()
    top.chmod(0o777)
    for number, directory_rights in enumerate(DIRECTORIES):
        # The second directory is open to all, but may be out of reach.
        for directory, files in (f"{number}/a", FILES), (f"{number}/a/b", FILES[3:4]):
            (top / directory).mkdir(parents=True)
            (top / directory).chmod(0o777)
            for (index, rights), action in itertools.product(enumerate(files), ACTIONS):
                cases.append((action, f"{directory}/{action}-{index}"))
                put(top / cases[-1][1], b"old")
                set_rights(top / cases[-1][1], *rights)
        set_rights(top / f"{number}/a", *directory_rights)
    return cases


def picture_of(top):
    """Without temporary files, which a refused rename leaves under a random name."""
    return {str(path.relative_to(top)): (status.st_uid, status.st_gid, oct(status.st_mode),
                                         path.is_file() and path.read_bytes())
            for path in top.rglob("*") if "-" in path.name for status in [path.stat()]}


@pytest.mark.parametrize("groups, umask", [((), 0o022), ((5, GROUP), 0o007)])
def test_same_rights_as_through_the_mount(groups, umask, volume, make_client):
    def attempt(top):
        become(USER, groups)
        os.umask(umask)
        results = {}
        for action, name in cases:
            try:
                results[name] = ACTIONS[action](f"{top}/{name}")
            except OSError as error:
                results[name] = error.strerror
        return results

    cases = build(volume / "inside")
    build(volume / "outside")
    volume.remount()  # so that the kernel holds no name
    assert (make_client()(attempt, volume / "inside")
            == make_client(preload=False)(attempt, volume / "outside"))
    stats = volume.stats()
    assert stats["client_stores"] > 50 and stats["client_hits"] > 10
    assert stats["fallbacks_denied"] > 10 and stats["client_stores_lost"] == 0
    assert picture_of(volume / "inside") == picture_of(volume / "outside")


def raw_setuid(uid):
    libc("syscall", {"x86_64": 105, "aarch64": 146}[os.uname().machine], uid)


def drop_capabilities(_):
    """Root, but with no more rights than the mode bits give it."""
    libc("capset", (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)())


@pytest.mark.parametrize("change", [
    os.setuid, os.seteuid, lambda uid: os.setreuid(uid, uid), lambda uid: os.setresuid(0, uid, 0),
    lambda uid: libc("setfsuid", uid), raw_setuid, drop_capabilities,
], ids=["setuid", "seteuid", "setreuid", "setresuid", "setfsuid", "syscall", "capset"])
def test_rights_go_with_the_user(change, volume, cache, client, make_client):
    secret, closed = f"{cache}/secret", f"{cache}/closed"
    owner = make_client()
    owner(become, OTHER)
    owner(put, secret, b"secret", mode=0o600)
    owner(os.mkdir, closed, 0o755)
    first, second = numbered(closed, 2)
    client(put, first, b"as root")
    client(lambda: [get(secret) for _ in range(20)])

    client(change, USER)

    with fails_with(EACCES):
        client(get, secret)
    for way in WAYS_TO_PUT:
        with fails_with(EACCES):
            client(way, second, b"as a user")
    with volume.counting() as rise:
        client(put, f"{cache}/own", b"own")
    assert rise["client_stores"] == 1 or change.__name__ == "<lambda>"
    assert os.stat(f"{cache}/own").st_uid == (0 if change is drop_capabilities else USER)
    assert os.listdir(closed) == [os.path.basename(first)]


def test_groups_and_umask_can_change(volume, cache, client):
    client(put, f"{cache}/before", b"")
    client(lambda: (os.setgroups([]), os.setegid(GROUP), os.umask(0o027)))
    client(put, f"{cache}/after", b"", mode=0o666)
    client(os.mkdir, f"{cache}/directory")
    assert volume.stats()["client_stores"] == 2
    rights = [os.stat(f"{cache}/{name}") for name in ("before", "after", "directory")]
    assert [status.st_gid for status in rights] == [0, GROUP, GROUP]
    assert [status.st_mode & 0o7777 for status in rights[1:]] == [0o640, 0o750]


def test_a_file_opened_as_root_stays_usable(volume, cache, client):
    secret, draft = numbered(cache, 2)
    client(put, secret, b"secret", mode=0o600)
    reading, writing = client(os.open, secret, os.O_RDONLY), client(begin, draft, b"root, ")
    assert volume.stats()["client_hits"] == 1
    client(become, USER)
    assert client(lambda: os.read(os.dup(reading), 100)) == b"secret"
    client(lambda: (os.write(writing, b"user"), os.close(writing)))
    assert get(draft) == b"root, user" and os.stat(draft).st_uid == 0


def test_a_draft_that_its_mode_forbids_stays_writable(volume, cache, client):
    """As git makes its objects."""
    client(become, USER)
    fd = client(begin, f"{cache}/file", b"one", mode=0o400)
    client(lambda: (os.write(os.dup(fd), b" two"), os.close(fd)))
    assert get(f"{cache}/file") == b"one two"
    assert volume.stats()["client_calls"]


@pytest.mark.parametrize("closed", ["file", "directory", "above", "root"])
def test_rights_that_are_taken_away_are_gone_at_once(closed, volume, cache, client):
    directory = f"{cache}/00"
    hot, new = numbered(directory, 2)
    client(become, USER)
    client(os.mkdir, directory)
    client(put, hot, b"hot")
    make_hot(client, volume, hot)

    set_rights({"file": hot, "directory": directory, "above": cache, "root": volume.path}[closed],
               0, 0, 0o700)

    with fails_with(EACCES):
        client(get, hot)
    for way in WAYS_TO_PUT if closed != "file" else ():
        with fails_with(EACCES):
            client(way, new, b"new")
    assert len(os.listdir(directory)) == 1


def test_a_mount_point_out_of_reach(volume, cache, client):
    client(put, f"{cache}/file", b"data")
    volume.directory.chmod(0o700)
    client(become, NOBODY)
    with fails_with(EACCES):
        client(get, f"{cache}/file")
    with fails_with(EACCES):
        client(put, f"{cache}/new", b"data")
    assert volume.stats()["client_stores"] == 1


def test_chroot_changes_what_paths_mean(volume, cache, client):
    path = f"{cache}/file"
    client(put, path, b"data")
    make_hot(client, volume, path)
    client(os.chroot, cache)
    assert client(get, path) is None and client(get, "/file") == b"data"
    with pytest.raises(FileNotFoundError):
        client(put, f"{cache}/new", b"new")


def mount(source, target, flags, kind=None):
    libc("mount", source and os.fsencode(source), os.fsencode(target), kind, flags, None)


MS_RDONLY, MS_REMOUNT, MS_BIND, MS_REC, MS_PRIVATE = 1, 32, 1 << 12, 1 << 14, 1 << 18


def unshare_mounts(keep):
    """Without the copies of other tests' mounts, which would keep their daemons alive."""
    libc("unshare", 0x20000)
    mount(None, "/", MS_REC | MS_PRIVATE)
    for line in get("/proc/self/mounts").splitlines():
        _, path, kind, *_ = line.split()
        if kind.endswith(b".ucfs") and path != os.fsencode(keep):
            ctypes.CDLL(None).umount2(path, 2)  # MNT_DETACH


def assert_read_only(client, directory):
    assert client(get, f"{directory}/00000000") == b"data"
    for action in *(lambda path, way=way: way(path, b"new") for way in WAYS_TO_PUT), os.mkdir:
        with fails_with(EROFS):
            client(action, f"{directory}/00000001")
    with fails_with(EROFS):
        client(os.unlink, f"{directory}/00000000")
    with fails_with(EROFS):
        client(put, f"{directory}/swap.state", b"record", LOG)


@pytest.mark.parametrize("where", ["beside", "over", "inside"])
def test_a_read_only_bind_mount(where, volume, cache, client):
    source, target, directory = {
        "beside": (cache, f"{volume.directory}/bound", f"{volume.directory}/bound"),
        "over": (volume.path, volume.path, cache), "inside": (cache, cache, cache)}[where]
    os.makedirs(target, exist_ok=True)
    client(put, f"{cache}/00000000", b"data")
    assert volume.stats()["client_stores"] == 1
    client(unshare_mounts, volume.path)
    client(mount, source, target, MS_BIND)
    client(mount, None, target, MS_REMOUNT | MS_BIND | MS_RDONLY)
    assert_read_only(client, directory)
    assert os.listdir(cache) == ["00000000"]


def test_a_remount_makes_clients_read_only(volume, cache, client):
    client(put, f"{cache}/00000000", b"data")
    assert volume.stats()["client_stores"] == 1
    run("mount.ucfs", volume.source, volume.path, "-o", "remount,ro")
    assert_read_only(client, cache)
    assert os.listdir(cache) == ["00000000"]


@pytest.mark.parametrize("name", ["draft", "swap.state"])
def test_a_file_open_for_writing_does_not_write_past_a_remount(name, volume, cache, client):
    """The kernel refuses the remount for a file that it knows of."""
    fd = client(begin, f"{cache}/draft", b"") if name == "draft" else client(open_index, cache)
    assert volume.stats()["client_calls"]
    if run("mount.ucfs", volume.source, volume.path, "-o", "remount,ro", check=False).returncode:
        assert not os.statvfs(volume.path).f_flag & os.ST_RDONLY
        return
    with fails_with(EROFS):
        client(lambda: (os.write(fd, b"late"), os.close(fd)))
    assert not get(f"{cache}/{name}")


def test_a_mount_inside_the_mount(volume, cache, client):
    client(unshare_mounts, volume.path)
    client(mount, "none", cache, 0, b"tmpfs")
    client(put, f"{cache}/file", b"on the tmpfs")
    assert client(os.listdir, cache) == ["file"] and os.listdir(cache) == []
    assert volume.stats()["client_stores"] == 0


@pytest.mark.parametrize("why", ["nopreload", "sync", "dirsync", "ro", "RLIMIT_FSIZE", "user"])
def test_when_it_does_not_attach(why, volume, make_client):
    put(volume / "old", b"old")
    volume.remount("rw" if why in ("RLIMIT_FSIZE", "user") else why)
    client = make_client(wrapper=("unshare", "-Ur") if why == "user" else ())
    if why == "RLIMIT_FSIZE":
        client(resource.setrlimit, resource.RLIMIT_FSIZE, (1000, 1000))
        with pytest.raises(OSError, match="too large"):
            client(put, volume / "large", bytes(2000))

    assert client(get, volume / "old") == b"old"
    if why != "ro":
        client(begin, volume / "new", b"at once")
        assert get(volume / "new") == b"at once"
    stats = volume.stats()
    assert stats["clients"] == stats["client_calls"] == 0


def test_losing_another_mount_of_the_volume_changes_nothing(volume, cache, client):
    bound = volume.directory / "bound"
    bound.mkdir()
    client(unshare_mounts, volume.path)
    client(mount, volume.path, bound, MS_BIND)
    fd = client(begin, f"{cache}/file", b"data")
    client(libc, "umount", os.fsencode(bound))
    run("mount.ucfs", volume.source, volume.path, "-o", "remount,rw")  # has clients looked at again
    client(os.close, fd)
    assert get(f"{cache}/file") == b"data" and volume.stats()["client_stores"] == 1
