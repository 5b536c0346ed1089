"""A mount outlives its daemon."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from support import is_mounted, require, run, wait_until
from support.contents import NOBODY, content, descriptor, fails_with, is_intact, store
from support.killer import Killer, children_of

RESTART_IOCTL = "0xe00055c1"


def read_from_daemon(fd, size):
    os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    return os.pread(fd, size + 1, 0)


def replace_daemon(volume, how):
    volume.crash() if how == "crash" else volume.restart()


@pytest.mark.threads
@pytest.mark.parametrize("how", ["crash", "restart"])
def test_nothing_is_lost(how, any_volume, cleanup):
    volume = any_volume.remount("mem=4M", "commit=3600")
    sizes = {str(number): 7919 * number % 200000 for number in range(120)} | {"large": 9 << 20}
    store(volume / "deleted", 100)
    volume.sync()
    (volume / "deleted").unlink()
    (volume / "directory").mkdir()
    for name, size in sizes.items():
        store(volume / name, size).rename(volume / "directory" / name)
    directory = cleanup.enter_context(descriptor(volume / "directory", os.O_RDONLY))
    before = {name: os.stat(name, dir_fd=directory) for name in sizes}
    assert volume.stats()["dirty_bytes"]

    for _ in range(2):
        replace_daemon(volume, how)
        for name, size in sizes.items():
            with descriptor(name, os.O_RDONLY, dir_fd=directory) as fd:
                assert read_from_daemon(fd, size) == content(name, size)
    assert os.listdir(volume.path) == ["directory"]
    stats = volume.stats()
    assert (stats["restarts"], stats["crashes"]) == (2, 2 if how == "crash" else 0)
    assert children_of(volume.keeper_pid) == [stats["daemon_pid"]]

    volume.sync()
    volume.kill()
    volume.mount()
    for name, old in before.items():
        new = (volume / "directory" / name).stat()
        assert (new.st_ino, new.st_size, new.st_mtime_ns) == (
            old.st_ino, old.st_size, old.st_mtime_ns)
        assert is_intact(volume / "directory" / name, old.st_size)


@pytest.mark.parametrize("how", ["crash", "restart"])
def test_an_unlinked_file_lasts_until_it_is_closed(how, volume):
    data = content("unlinked", 12 << 20)
    with descriptor(volume / "file", os.O_RDWR | os.O_CREAT) as fd:
        os.write(fd, data[:8 << 20])
        (volume / "file").unlink()
        volume.sync()
        for at in range(8 << 20, len(data), 2 << 20):
            os.write(fd, data[at:at + (2 << 20)])
            replace_daemon(volume, how)
            for number in range(50):
                store(volume / str(number), 10000)
        assert read_from_daemon(fd, len(data)) == data
        assert os.fstat(fd).st_nlink == 0 and volume.stats()["used_bytes"] > len(data)
    wait_until(lambda: volume.stats()["objects"] == 50, "the file to go")
    volume.umount()
    volume.fsck()


def test_an_open_file_is_not_evicted_by_a_successor(make_volume):
    volume = make_volume("16M").mkfs().mount("mem=2M")
    store(volume / "open", 300000)
    with descriptor(volume / "open", os.O_RDONLY) as fd:
        volume.crash()
        for number in range(600):
            store(volume / str(number), 60000)
        assert volume.stats()["evictions"] > 200
        assert read_from_daemon(fd, 300000) == content("open", 300000)
        assert is_intact(volume / "open", 300000)


def test_more_references_than_a_byte_holds(volume):
    """An exclusive create looks the name up afresh, and the open file keeps the count."""
    with descriptor(store(volume / "file", 5000), os.O_RDONLY) as fd:
        for _ in range(2):
            for _ in range(400):
                with fails_with(errno.EEXIST):
                    os.open(volume / "file", os.O_CREAT | os.O_EXCL)
            volume.crash()
        (volume / "file").unlink()
        volume.crash()
        assert read_from_daemon(fd, 5000) == content("file", 5000)
    wait_until(lambda: volume.stats()["objects"] == 0, "the file to go")
    volume.crash()
    assert volume.stats()["objects"] == 0


@pytest.mark.unsanitized
def test_references_past_the_first_chunk(make_volume):
    volume = make_volume("128M").mkfs().mount("mem=32M")
    for number in range(66000):
        os.mknod(volume / str(number))
    with descriptor(store(volume / "last", 100), os.O_RDONLY) as fd:
        assert os.fstat(fd).st_ino > 1 << 16
        (volume / "last").unlink()
        volume.crash()
        assert read_from_daemon(fd, 100) == content("last", 100)
        assert volume.stats()["objects"] == 66001


@pytest.mark.threads
def test_a_change_is_made_once(make_volume):
    """With dirsync, most kills come between a change and its reply."""
    volume = make_volume("32M").mkfs().mount("mem=2M", "dirsync")

    def change(worker):
        base = volume / str(worker)
        base.mkdir()
        while killer.done["kill"] < 12 and killer.is_running():
            (base / "a").mkdir()
            os.close(os.open(base / "a/file", os.O_CREAT | os.O_EXCL))
            os.setxattr(base / "a/file", "user.once", b"1", os.XATTR_CREATE)
            os.rename(base / "a/file", base / "file")
            os.removexattr(base / "file", "user.once")
            (base / "a").rmdir()
            (base / "file").unlink()

    with Killer(volume, 1) as killer, ThreadPoolExecutor() as pool:
        list(pool.map(change, range(4)))
    assert [os.listdir(volume / str(worker)) for worker in range(4)] == [[]] * 4


@pytest.mark.parametrize("by", [
    pytest.param(signal.SIGKILL, marks=pytest.mark.threads),
    pytest.param(signal.SIGABRT, marks=pytest.mark.unsanitized),
    pytest.param(signal.SIGSEGV, marks=pytest.mark.unsanitized),
])
def test_kills_during_eviction_fail_no_call(by, make_volume):
    """They come while a notice waits in the kernel for a directory that a creator holds."""
    volume = make_volume("8M").mkfs().mount("mem=1M")
    stop = threading.Event()

    def create(worker):
        for number in itertools.count():
            store(volume / f"{worker}-{number}", 8000)
            if stop.is_set():
                return

    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(create, worker) for worker in range(4)]
        try:
            for _ in range(10):
                wait_until(lambda: volume.stats()["evictions"] > 30 or writers[0].done())
                volume.crash(by)
        finally:
            stop.set()
    assert [writer.result() for writer in writers] == [None] * 4
    intact = []
    for path in volume.path.iterdir():
        with suppress(FileNotFoundError):  # eviction goes on
            intact.append(is_intact(path, 8000))
    assert intact and all(intact)
    volume.umount()
    volume.fsck()


def test_others_are_kept_off_the_devices_between_daemons(make_volume):
    volume = make_volume(["32M", "32M"], loop=True).mkfs().mount()
    os.kill(volume.keeper_pid, signal.SIGSTOP)
    try:
        os.kill(volume.pid, signal.SIGKILL)
        wait_until(lambda: not children_of(volume.keeper_pid), "the daemon to go")
        with fails_with(errno.EBUSY):
            os.open(volume.devices[1], os.O_RDONLY | os.O_EXCL)
        assert "in use" in run("mkfs.ucfs", "-qf", volume.images[1], check=False).stderr
    finally:
        os.kill(volume.keeper_pid, signal.SIGCONT)
    assert volume.stats()["crashes"] == 1


def test_a_successor_has_the_image_whatever_became_of_its_path(volume):
    store(volume / "file", 5000)
    moved = volume.images[0].rename(volume.directory / "moved")
    shutil.copy(moved, volume.images[0])
    volume.crash()
    volume.umount()
    moved.rename(volume.images[0])
    assert is_intact(volume.mount() / "file", 5000)


def test_a_successor_does_without_a_disk_that_has_failed(make_volume):
    volume = make_volume(["32M", "32M"], loop=True).mkfs().mount("mem=1M")
    with descriptor(volume / "swap.state", os.O_WRONLY | os.O_CREAT) as fd:
        os.write(fd, content("swap.state", 100000)[:90000])
        for number in range(100):
            store(volume / str(number), 30000)
        volume.sync()
        volume.loops[1].fail()
        volume.crash()
        os.write(fd, content("swap.state", 100000)[90000:])
    assert volume.stats()["devices_offline"] == 1
    names = {*os.listdir(volume.path)} - {"swap.state"}
    assert 0 < len(names) < 100 and all(is_intact(volume / name, 30000) for name in names)
    with descriptor(volume / "swap.state", os.O_RDONLY) as fd:
        assert read_from_daemon(fd, 100000) == content("swap.state", 100000)


def test_a_write_protected_disk_stops_a_restart_but_not_a_successor(make_volume):
    volume = make_volume(["32M", "32M"], loop=True).mkfs().mount()
    store(volume / "swap.state", 30000)
    volume.sync()
    run("blockdev", "--setro", volume.loops[1].path)
    try:
        assert "Read-only file system" in try_restart(volume).stderr
        assert volume.stats()["restarts"] == 0
        volume.crash()
        volume.restart()
    finally:
        run("blockdev", "--setrw", volume.loops[1].path)
    assert volume.stats()["devices_offline"] == 1
    with descriptor(volume / "swap.state", os.O_RDONLY) as fd:
        assert read_from_daemon(fd, 30000) == content("swap.state", 30000)


def test_a_file_that_went_with_a_disk_takes_writes_and_gives_no_bytes(make_volume, cleanup):
    volume = make_volume(["32M", "32M"], loop=True).mkfs().mount("mem=1M")
    paths = [store(volume / str(number), 30000) for number in range(100)]
    files = {path: cleanup.enter_context(descriptor(path, os.O_RDWR)) for path in paths}
    volume.sync()
    volume.loops[1].fail()
    volume.crash()
    wait_until(lambda: not all(path.exists() for path in paths), "the kernel to be told")
    kept = {volume / name for name in os.listdir(volume.path)}
    assert 0 < len(kept) < len(paths)
    for path, fd in files.items():
        assert os.pwrite(fd, b"more", 30000) == 4
        if path in kept:
            assert read_from_daemon(fd, 30004) == content(path.name, 30000) + b"more"
            continue
        with pytest.raises(OSError) as failure:
            read_from_daemon(fd, 30004)
        assert failure.value.errno in (errno.EIO, errno.ESTALE) and not path.exists()


@pytest.mark.unsanitized
def test_a_huge_ram_cache_takes_few_enough_mappings(make_volume):
    volume = make_volume("64M").mkfs().mount("mem=256G")
    for number in range(200):
        store(volume / str(number), 100000)
    volume.crash()
    lines = Path(f"/proc/{volume.stats()['daemon_pid']}/maps").read_text().splitlines()
    ranges = [line.split()[0].split("-") for line in lines if "ucfs-shadow" in line]
    slab, ring = (256 << 30) // 16384, 256 << 20
    assert any(slab <= int(end, 16) - int(start, 16) < ring for start, end in ranges)
    for number in range(200):
        with descriptor(volume / str(number), os.O_RDONLY) as fd:
            assert read_from_daemon(fd, 100000) == content(str(number), 100000)


def test_a_stopped_daemon_does_not_take_its_keepers_death_for_a_hangup(volume):
    os.kill(volume.stats()["daemon_pid"], signal.SIGSTOP)
    wait_until(lambda: "\tT (stopped)" in Path(f"/proc/{volume.pid}/status").read_text())
    volume.kill()
    with fails_with(errno.ENOTCONN):
        os.statvfs(volume.path)


def test_a_read_only_mount(volume):
    store(volume / "file", 5000)
    before = volume.remount("ro").images[0].stat().st_mtime_ns
    volume.crash()
    volume.restart("mem=2M")
    assert is_intact(volume / "file", 5000) and volume.stats()["options"].startswith("ro,mem=2M,")
    assert volume.images[0].stat().st_mtime_ns == before


# ---- Stopping ----


@pytest.mark.parametrize("whom", ["keeper", "daemon", "umount"])
def test_a_successor_stops_as_the_first_daemon_does(whom, any_volume):
    store(any_volume / "file", 5000)
    any_volume.crash()
    if whom == "umount":
        any_volume.umount()
    else:
        os.kill(any_volume.keeper_pid if whom == "keeper" else any_volume.pid, signal.SIGTERM)
        any_volume.wait()
    assert not is_mounted(any_volume.path)
    assert is_intact(any_volume.mount() / "file", 5000)


@pytest.mark.parametrize("how", ["SIGTERM", "umount"])
def test_a_successor_finishes_a_stop_that_a_kill_cut_short(how, volume):
    store(volume / "file", 5000)
    os.kill(volume.pid, signal.SIGSTOP)
    if how == "umount":
        umount = subprocess.Popen(["umount", "-ic", volume.path])
        wait_until(lambda: not is_mounted(volume.path))
    else:
        os.kill(volume.keeper_pid, signal.SIGTERM)
    os.kill(volume.pid, signal.SIGKILL)
    volume.wait()
    assert how != "umount" or umount.wait() == 0
    assert not is_mounted(volume.path) and is_intact(volume.mount() / "file", 5000)


# ---- Giving up ----


def assert_given_up(volume):
    status, volume.daemon = volume.daemon.wait(60), None
    assert status == 32 and "is dead, so mount the volume again" in volume.log()
    with fails_with(errno.ENOTCONN):
        os.listdir(volume.path)


def test_daemons_that_cannot_start_end_in_a_dead_mount(make_volume):
    volume = make_volume("8M").mkfs().mount()
    store(volume / "file", 5000)
    volume.sync()
    volume.state.rename(volume.directory / "moved")
    volume.state.touch()
    os.kill(volume.pid, signal.SIGKILL)
    with fails_with(errno.ECONNABORTED):
        os.listdir(volume.path)
    assert_given_up(volume)
    assert "Not a directory" in volume.log()
    volume.state.unlink()
    assert is_intact(volume.mount() / "file", 5000)


@pytest.mark.unsanitized
def test_daemons_that_keep_dying_end_in_a_dead_mount(make_volume):
    volume = make_volume("8M").mkfs().mount("mem=1M")
    kills = 0
    with fails_with(errno.ENOTCONN, errno.ECONNABORTED):
        for kills in range(1000):
            volume.crash()
    assert kills >= 99
    assert_given_up(volume)


def test_a_volume_that_changed_meanwhile_is_left_alone(make_volume):
    volume = make_volume("8M").mkfs()
    blank = volume.images[0].read_bytes()
    store(volume.mount() / "file", 5000)
    volume.sync()
    os.kill(volume.pid, signal.SIGSTOP)
    with open(volume.images[0], "r+b") as image:
        image.write(blank)
    os.kill(volume.pid, signal.SIGKILL)
    assert_given_up(volume)
    assert "do not fit the devices" in volume.log() and volume.images[0].read_bytes() == blank


# ---- Restarting ----


@pytest.fixture
def installed(workdir, monkeypatch):
    """A copy of mount.ucfs that volumes are mounted with, and that a test may replace."""
    (workdir / "bin").mkdir()
    path = Path(shutil.copy(shutil.which("mount.ucfs"), workdir / "bin"))
    monkeypatch.setenv("PATH", f"{path.parent}:{os.environ['PATH']}")
    return path


def install_script(installed, text):
    """The script finds the program that it has replaced as "$0.real"."""
    installed.rename(f"{installed}.real")
    installed.write_text(f"#!/bin/sh\n{text}\n")
    installed.chmod(0o755)


def try_restart(volume, *options):
    return run("ucfs", "restart", volume.path, *options, check=False)


def test_a_restart_runs_the_installed_program_and_a_crash_the_last_one(installed, make_volume):
    volume = make_volume("8M").mkfs().mount()

    def upgrade():
        Path(shutil.copy(installed, f"{installed}.new")).rename(installed)
        return installed.stat().st_ino

    def running():
        return os.stat(f"/proc/{volume.pid}/exe").st_ino

    first = running()
    second = upgrade()
    volume.crash()
    assert running() == first
    volume.restart("mem=3M")
    assert running() == second != upgrade()
    volume.crash()
    assert running() == second and ",mem=3M," in volume.stats()["options"]
    assert Path(f"/proc/{volume.pid}/comm").read_text() == "mount.ucfs\n"


@pytest.mark.parametrize("script, reason", [
    (None, "cannot run"),
    ("exit 0", "does not work"),
    ('exec "$0.real" "$1" 0.0 "$3" "$4" "$5"', "cannot take over from this daemon"),
])
def test_a_program_that_could_not_take_over_is_refused(script, reason, installed, make_volume):
    volume = make_volume("8M").mkfs().mount()
    pid = volume.pid
    install_script(installed, script) if script else installed.unlink()
    result = try_restart(volume)
    assert result.returncode == 1 and reason in result.stderr
    assert volume.stats()["daemon_pid"] == pid


@pytest.mark.parametrize("fault", ["dies", "state in use"])
def test_the_old_program_carries_on_if_the_new_one_fails(fault, installed, make_volume):
    volume, other = (make_volume("8M").mkfs().mount("mem=2M") for _ in range(2))
    if fault == "dies":
        install_script(installed, 'case $1 in --take-over=*) exit 1; esac; exec "$0.real" "$@"')
    with descriptor(store(volume / "file", 5000), os.O_RDONLY) as fd:
        (volume / "file").unlink()
        result = try_restart(volume, "-o", f"mem=5M,state={other.state}")
        assert result.returncode == 1
        assert ("died as it started" if fault == "dies" else "in use") in result.stderr
        assert read_from_daemon(fd, 5000) == content("file", 5000)
    stats = volume.stats()
    assert f",mem=2M,state={volume.state}," in stats["options"] and stats["crashes"] == 0


@pytest.mark.parametrize("option, reason", [
    ("state={mount}/state", "inside the mount"),
    ("state={image}/state", "Not a directory"),
    ("state={image}", "not a directory"),
    ("state=/proc/absent/state", "cannot be made or written"),
    ("ro", "only the volume's own options"),
    ("nopreload", "only the volume's own options"),
    ("context=x", "only the volume's own options"),
])
def test_options_that_a_restart_refuses(option, reason, volume):
    result = try_restart(volume, "-o", option.format(mount=volume.path, image=volume.images[0]))
    assert result.returncode == 1 and reason in result.stderr
    assert volume.stats()["restarts"] == 0


def test_a_restart_moves_the_state_directory_and_rebuilds_only_once(volume):
    store(volume / "file", 100)
    volume.restart(f"state={volume.directory}/elsewhere", "rebuild")
    assert volume.stats()["rebuilds"] == 1 and os.listdir(volume.directory / "elsewhere")
    volume.crash()
    assert volume.stats()["rebuilds"] == 0 and os.listdir(volume.path) == ["file"]


def test_a_state_directory_is_never_reached_through_the_mount(make_volume):
    """After a change to the root, the kernel must ask a daemon before it can walk through that."""
    volume = make_volume("8M").mkfs()
    volume.state = volume / "../state"
    volume.mount()
    new = volume / "../new"
    changes = [volume.crash, lambda: volume.restart(f"state={new}"), volume.crash]
    for step, change in enumerate(changes):
        store(volume / str(step), 10)
        change()
    assert f"state={volume.directory}/new," in volume.stats()["options"]


def test_restarts_at_the_same_time_all_succeed(make_volume):
    volume = make_volume("8M").mkfs().mount()
    with ThreadPoolExecutor(8) as pool:
        assert [result.stderr for result in pool.map(try_restart, [volume] * 8)] == [""] * 8
    assert volume.stats()["restarts"] == 8


def test_a_new_program_that_dies_once_it_serves_gives_way_to_the_old(installed, make_volume):
    """It cannot settle, since a second restart that it inherits is kept waiting."""
    volume = make_volume("8M").mkfs().mount("mem=2M")
    waiting, gate = volume.directory / "waiting", volume.directory / "gate"
    install_script(installed, f"""case $4 in
        *commit=7*) mkdir {waiting}.second && kill -9 $PPID; exit;;
        *mem=3M*) touch {waiting}.first; until [ -e {gate} ]; do sleep 0.02; done;; esac
        exec "$0.real" "$@\"""")
    with ThreadPoolExecutor() as pool:
        first = pool.submit(try_restart, volume, "-o", "mem=3M")
        wait_until(Path(f"{waiting}.first").exists)
        second = subprocess.Popen(["ucfs", "restart", volume.path, "-o", "commit=7"],
                                  stderr=subprocess.DEVNULL)
        wait_until(lambda: Path(f"/proc/{second.pid}/syscall").read_text().count(RESTART_IOCTL))
        volume.stats()  # requests are read in turn
        gate.touch()
        assert "died as it started" in first.result().stderr
    assert second.wait() == 1 and ",mem=2M," in volume.stats()["options"]


def test_options_do_not_pile_up(make_volume):
    volume = make_volume("8M").mkfs().mount()
    for number in range(4):
        volume.restart(*["commit=5"] * 500, f"mem={number + 1}M")
    assert ",mem=4M," in volume.stats()["options"]


def test_root_in_another_namespace_cannot_choose_the_state_directory(volume):
    require("root", "unshare")
    result = run("unshare", "--mount", "ucfs", "restart", volume.path, "-o",
                 f"state={volume.directory}/new", check=False)
    assert "own mount namespace" in result.stderr and not (volume.directory / "new").exists()


def test_root_in_another_namespace_needs_the_right_to_mount_to_change_options(volume):
    require("root", "unshare", "setpriv")
    restart = ["ucfs", "restart", volume.path]
    confined = ["unshare", "--mount", "setpriv", "--bounding-set=-sys_admin", *restart]
    assert "needs CAP_SYS_ADMIN" in run(*confined, "-o", "mem=3M", check=False).stderr
    run(*confined)
    run("unshare", "--mount", *restart, "-o", "mem=5M")
    assert (volume.stats()["restarts"], volume.stats()["mem_limit_bytes"]) == (2, 5 << 20)


def test_a_request_that_daemons_die_over_is_refused(installed, make_volume):
    """This restart is in progress for as long as the installed program does not answer."""
    volume = make_volume("8M").mkfs().mount()
    install_script(installed, 'while [ -e "$0" ] && kill -0 $PPID; do sleep 0.02; done 2>&-')
    with ThreadPoolExecutor() as pool:
        restart = pool.submit(try_restart, volume)
        for _ in range(6):
            wait_until(lambda: children_of(volume.pid), "the check")
            volume.crash()
        assert "Input/output error" in restart.result().stderr
    assert "daemons die over it" in volume.log() and is_intact(store(volume / "file", 10), 10)


# ---- In the background ----


def test_a_users_mount(machine, make_volume):
    volume = make_volume("8M").mkfs()
    machine.replace_dev()
    ucfs = shutil.copy(shutil.which("ucfs"), volume.directory)
    run("chown", "-R", f"{NOBODY}:{NOBODY}", volume.directory)
    machine.run("/sbin/mount.ucfs", "disk0.img", "mnt", "-o", "state=state", uid=NOBODY,
                cwd=volume.directory)
    script = """
        cd mnt; exec 3>log; echo one >&3; kill -9 $1; echo two >&3
        "$0" restart . -o mem=2M; echo three >&3; cat log; "$0" stats ."""
    said = machine.run("sh", "-ec", script, ucfs, *machine.daemons(), uid=NOBODY,
                       cwd=volume.directory).stdout
    assert said.startswith("one\ntwo\nthree\n") and f"mem=2M,state={volume.state}," in said

    machine.stop_daemon()
    assert not machine.volumes()


def test_a_bind_mount_and_a_working_directory_survive(machine, make_volume):
    volume = make_volume("8M", loop=True).mkfs()
    (volume.directory / "bound").mkdir()
    machine.mount(volume)
    script = """
        mkdir mnt/cache; mount --bind mnt/cache bound; cd bound; echo data >file; stat -c %d:%i file
        kill -9 $0; ls; stat --cached=never -c %d:%i file; cd ..; umount bound"""
    said = machine.run("sh", "-ec", script, *machine.daemons(), cwd=volume.directory).stdout.split()
    assert said == [said[0], "file", said[0]] and machine.stats(volume.path)["crashes"] == 1


def test_a_daemon_in_the_background_outlives_its_keeper(machine, make_volume):
    volume = make_volume("8M").mkfs()
    machine.mount(volume)
    [keeper] = machine.keepers()
    assert Path(f"/proc/{keeper}/cmdline").read_text().startswith("ucfs-keeper ")
    os.kill(keeper, signal.SIGKILL)
    wait_until(lambda: not machine.keepers())
    store(machine.path(volume.path) / "file", 5000)
    assert "keeper" in run("ucfs", "restart", machine.path(volume.path), check=False).stderr
    machine.run("umount", volume.path)
    assert is_intact(volume.mount() / "file", 5000)


def test_a_limit_on_file_size_leaves_a_mount_without_successors(machine, make_volume):
    volume = make_volume("8M").mkfs()
    said = machine.run("prlimit", f"--fsize={1 << 30}", "/sbin/mount.ucfs", volume.source,
                       volume.path, "-o", f"state={volume.state}").stderr
    assert "cannot be restarted" in said
    assert is_intact(store(machine.path(volume.path) / "file", 5000), 5000)
    os.kill(machine.daemons()[0], signal.SIGKILL)
    wait_until(lambda: not machine.processes(), "the keeper to give up")
    with fails_with(errno.ENOTCONN):
        os.listdir(machine.path(volume.path))
