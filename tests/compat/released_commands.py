"""
Every released subcommand, flag, attribute and exit status, in use. Add cases; never change one.

A case is a bash script, all of which must succeed, and a pattern that its output must hold. It is
run once for each spelling in {-x,--long}. test_commands.py defines the functions that scripts use.
"""

UUID = "01234567-89ab-cdef-0123-456789abcdef"
PROGRAMS = ["mkfs.ucfs", "fsck.ucfs", "mount.ucfs", "umount.fuse.ucfs", "ucfs", "ucfs-bench"]
SUBCOMMANDS = ["put", "get", "rm", "ls", "collocate", "hints", "stats", "top", "map"]

# ---- These start with disk0.img, an empty volume of 8 MiB, and the directory mnt. ----

HELP = [
    *((f"{name} {{-h,--help}}", f"Usage: {name} ") for name in PROGRAMS),
    *((f"{name} {{-V,--version}}", rf"^{name} \d+\.\d+") for name in PROGRAMS),
    *((f"ucfs {name} {{-h,--help}}; ucfs help {name}", f"Usage: ucfs {name} ")
      for name in SUBCOMMANDS),
    ("ucfs help", "Usage: ucfs "),
]

MKFS = [
    ("mkfs.ucfs {-s,--size} 5M new; stat -c %s new", "^5242880$"),
    ("mkfs.ucfs -s 5M {-L,--label} web new; fsck.ucfs --probe new", "^ID_FS_LABEL=web$"),
    (f"mkfs.ucfs -s 5M {{-U,--uuid}} {UUID} new; fsck.ucfs --probe new", f"^ID_FS_UUID={UUID}$"),
    ("mkfs.ucfs -qs 5M {-c,--cluster-size} 32K new; fsck.ucfs --dump-super new", " 32768$"),
    ("mkfs.ucfs -qs 64M -c 1M new; fsck.ucfs --dump-super new", " 1048576$"),
    ("exits 1 mkfs.ucfs disk0.img; mkfs.ucfs {-f,-F,--force} disk0.img", "UUID"),
    ("mkfs.ucfs -s 5M {-q,--quiet} new", r"\A\Z"),
    ("mkfs.ucfs -s 5M -q -v new", "UUID"),
    ("mkfs.ucfs -qs 5M --add-to disk0.img new; check -n disk0.img:new", "Device 1: new"),
    ("mkfs.ucfs -qs 5M a b; mkfs.ucfs -qs 5M --replace-in a c; check -p a:c", "Device 1: c"),
    ("mkfs.ucfs -qs 16M --grow disk0.img; fsck.ucfs --dump-super disk0.img", "16777216"),
    ("exits 1 mkfs.ucfs --no-such-flag disk0.img", "no-such-flag"),
]

DAMAGE = "dd if=/dev/zero of=disk0.img bs=4k count=1 conv=notrunc,fsync status=none"  # a superblock

FSCK = [
    ("check {-n,--no-change,-r,-v,--verbose} disk0.img", "No problems"),
    (f"{DAMAGE}; exits 4 check {{-n,--no-change}} disk0.img; exits 4 check disk0.img",
     "superblock"),
    (f"{DAMAGE}; exits 1 check {{-y,--yes,-p,-a,--preen}} disk0.img; check disk0.img", "Repaired"),
    ("check -p {-f,--force} disk0.img", "Checking the clusters"),
    ("mkfs.ucfs -qs 5M a b; exits 8 check -n a; check -n --degraded a", "Device 1: not given"),
    ("mkfs.ucfs -qs 5M a b; check -n a:b; check -n b a", "No problems"),
    ("check -n {--progress,-C0} disk0.img", "100%"),
    ("fsck.ucfs --dump-super disk0.img", "Version: +1$"),
    ("fsck.ucfs --dump-cluster {3,0:3} disk0.img", "Cluster 0:3"),
    ("fsck.ucfs --probe disk0.img", "^ID_FS_TYPE=ucfs$"),
    ("truncate -s 5M blank; exits 8 check {-n,--probe} blank", ""),
    ("exits 16 fsck.ucfs --no-such-flag disk0.img", "no-such-flag"),
    # It is interrupted while it waits for an answer, on a terminal.
    (rf"{DAMAGE}; (await y/N screen; printf '\3') | "
     "exits 32 script -qfec 'exec fsck.ucfs --state state disk0.img' screen", "y/N"),
]

MOUNT = [
    ("attach; findmnt -no OPTIONS mnt", "^rw,nosuid,nodev"),
    ("attach {-o,--options} mem=2M; ucfs stats mnt --json", '"mem_limit_bytes": 2097152'),
    ("attach {-r,-oro}; findmnt -no OPTIONS mnt", "^ro,"),
    ("attach -r {-w,-orw}; findmnt -no OPTIONS mnt", "^rw,"),
    ("attach -o suid,dev,noexec,sync; findmnt -no OPTIONS mnt", "^rw,noexec,.*sync"),
    ("attach; attach -o remount,ro; findmnt -no OPTIONS mnt", "^ro,"),
    ("attach -n -t fuse.ucfs; findmnt -no FSTYPE mnt", r"\.ucfs$"),
    ("attach -s -o no_such_option; findmnt mnt", "no_such_option"),
    ("attach -v", "mounted"),
    ("attach -f; exits 1 findmnt mnt", r"\A\Z"),
    ("attach -f -o {context,fscontext,defcontext,rootcontext}=system_u:object_r:var_t:s0", r"\A\Z"),
    ("exits 1 attach {--no-such-flag,-ono-such-option}", "no-such-"),
    ("exits 32 mount.ucfs missing.img mnt", "missing.img"),
    ("exits 1 umount.fuse.ucfs --no-such-flag mnt", "no-such-flag"),
    ("exits 32 umount.fuse.ucfs mnt", "mnt"),
]

BENCH = [
    ("bench {-b,--backend} simple,buddy", "^simple .*\n^buddy "),
    *((f"bench -b {name}", f"^{name} ") for name in """libucfs squid multiple-dirs squidml stream
      stream-packetizer lazy-reads lazy-reads-loc""".split()),
    ("bench -b all", "^lazy-reads-loc "),
    ("mkdir kept; bench {-d,--dir} kept --keep -b simple; ls -d kept/*", "^kept/."),
    ("bench {-n,--requests} 7 --list | wc -l", "^7$"),
    ("bench {-c,--capacity} 1M -b simple --json", '"capacity": 1048576'),
    ("bench {-t,--threads} 3 -b simple --json", '"threads": 3'),
    ("bench --hints -b libucfs --json", '"hints": true'),
    ("bench --max-object 1 --list | cut -f 2 | sort -n | tail -1", "^1$"),
    ("exits 1 cmp <(bench --list) <(bench --list {--seed=2,--mean-size=1K,--rate=5})", "differ: "),
    ("bench -b simple {--real-time,--max-gap=0.001,--watch=.,-q,--quiet}", "^simple "),
    ("bench -b libucfs {-otiers=off,--options=tiers=off,--cluster-size=32K,--restart}",
     "^libucfs "),
    ("bench -b libucfs --image-size 40M --keep; find -size 40M -printf %s", "41943040"),
    ("truncate -s 64M own; bench -b libucfs --format own --force; fsck.ucfs --probe own", "=ucfs$"),
    ("bench --list {log,-} <log", "http://example.com/part.png"),
    ("exits 1 bench missing.log", "missing.log"),
    ("exits 2 bench --no-such-flag", "no-such-flag"),
]

# ---- These start with it mounted, and holding $page, $part and $other. ----

UMOUNT = [
    ("umount.fuse.ucfs mnt {--,-f,-l,-n,-r,-v,-tfuse.ucfs}; exits 1 findmnt mnt", ""),
]

ONLY_OTHER = r"\Ahttp://example.org/\n\Z"
PAIR = "^http://example.com/\thttp://example.com/part.png$"

UCFS = [
    ("echo new | ucfs put mnt $page; ucfs get mnt $page", r"\Anew\n\Z"),
    ("ucfs put mnt $page log; ucfs get mnt $page copy; cat copy", "TCP_MISS"),
    ("ucfs put mnt {-p,--pin} new log; attribute pin mnt/new", r"\A1\Z"),
    ("ucfs put mnt {-m,--nomem} new log; attribute nomem mnt/new", r"\A1\Z"),
    ("ucfs put mnt {-s,--sync} new log; ucfs stats mnt --json", '"commits": [1-9]'),
    ("ucfs rm mnt $page $part; ucfs ls mnt", ONLY_OTHER),
    ("ucfs rm mnt {-p,--prefix} $page &>said; ucfs ls mnt", ONLY_OTHER),
    ("ucfs rm mnt {-H,--host} example.com &>said; ucfs ls mnt", ONLY_OTHER),
    ("ucfs rm mnt {-n,--dry-run} $other; ucfs get mnt $other copy", "example.org"),
    ("ucfs rm mnt {-v,--verbose} $other; exits 3 ucfs get mnt $other 2>errors", "example.org"),
    ("ucfs ls mnt {-p,--prefix} $other", ONLY_OTHER),
    ("ucfs ls mnt {-H,--host} example.org", ONLY_OTHER),
    ("ucfs ls mnt {-l,--long}", r"^ *4\s.*\shttp://example.org/\s+/?http%3A%2F%2Fexample.org%2F$"),
    ("ucfs ls mnt {-j,--json}", '"url": ?"http://example.org/"'),
    ("ucfs ls mnt {-0,--null}", r"http://example.org/\x00"),
    ("ucfs collocate mnt $page $part; ucfs stats mnt --json", '"hints": 1,'),
    ("ucfs hints mnt {log,-} <log; ucfs stats mnt --json", '"hints": 1,'),
    ("ucfs hints mnt {-v,--verbose} log", PAIR),
    ("ucfs hints mnt {-n,--dry-run} log; ucfs stats mnt --json", PAIR + '(?s:.*)"hints": 0,'),
    ("ucfs hints mnt -v {-s,--scan,-m1,--memory=1} log", PAIR),
    ("ucfs hints mnt {-w,--window} 1 log; ucfs stats mnt --json", '"hints": 0,'),
    ("ucfs hints mnt {-f,--follow} log &>said & await following said; kill $!; wait $!; cat said",
     "following"),
    ("ucfs stats mnt {-j,--json}", '"objects": 3,'),
    ("ucfs stats mnt {-p,--prometheus}", r"^ucfs_objects\{.*\} 3$"),
    ("ucfs top mnt {-n,--count} 1 -d 0.1", "disk0.img"),
    ("ucfs top mnt {-d,--delay} 0.1 -n 1", "disk0.img"),
    ("ucfs map mnt", "<svg"),
    ("ucfs map mnt map.svg >said; cat map.svg", "<svg"),
    ("exits 1 ucfs put mnt $page missing", "missing"),
    ("exits 2 ucfs {no-such-command,--no-such-flag} mnt", "no-such-"),
    ("exits 2 ucfs ls mnt --no-such-flag", "no-such-flag"),
    ("exits 3 ucfs {get,rm} mnt http://example.net/", "example.net"),
]

ATTRIBUTES = [
    *((f"touch mnt/a; setfattr -n user.ucfs.{name} -v 1 mnt/a; attribute {name} mnt/a; "
       f"setfattr {undo} user.ucfs.{name} mnt/a; exits 1 attribute {name} mnt/a",
       r"\A1.*No such attribute") for name in ("pin", "nomem") for undo in ("-x", "-v 0 -n")),
    ("touch mnt/a; setfattr -n user.ucfs.url -v $other mnt/a; attribute url mnt/a", "example.org"),
    ("cp log mnt/a; cp log mnt/b; setfattr -n user.ucfs.collocate -v {$page,b,/b} mnt/a; "
     "attribute stats mnt", '"hints":1,'),
    ("cp log mnt/a; attribute clusters mnt/a", r"\A\d+\Z"),
    ("attribute map mnt", '"cells":'),
    *((f'cp "$samples/squid" mnt/a; attribute {name} mnt/a', value) for name, value in [
        ("url", r"\Ahttp://.*/style.css\Z"), ("content_type", r"\Atext/css"),
        ("last_modified", r"\A\d{10}\Z")]),
    *((f'cp "$samples/apache" mnt/a; attribute {name} mnt/a', value) for name, value in [
        ("expires", r"\A\d{10}\Z"), ("referer", r"\Ahttp://")]),
]
