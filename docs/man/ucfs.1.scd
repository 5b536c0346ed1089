ucfs(1)

# NAME

ucfs - store, list, purge and watch the objects on a mounted UCFS volume

# SYNOPSIS

*ucfs* _COMMAND_ _MOUNT_ [_ARGUMENT_...]

*ucfs run* [*--*] _COMMAND_ [_ARGUMENT_...]

*ucfs* [_COMMAND_] *--help*

# DESCRIPTION

_MOUNT_ is the volume's mount point. *ucfs* uses ordinary system calls and the
attributes in *ucfs*(7), so it needs no privilege. You see only the files that
you may read, and can replace, hint or purge only those that you may write.

An _object_ is a file with a URL of up to 8192 bytes: either a file in the root
that is named after its URL, or a cache file of Squid, Apache or nginx. A
proxy's file holds its URL inside, so *ls*, *rm* and *collocate* look at every
such file, and read the disk for the cold ones. For these files, and in
*--prefix*, the case of scheme and host and a default port make no difference.
Apache puts the port that it listens on in its URLs; *ls* shows them as they are.

All output is printable ASCII. Any other byte of a URL, path or label, and the
backslash, is shown as \\xHH, where HH is its value in hexadecimal.

# COMMANDS

## ucfs put MOUNT URL [FILE]

Stores _FILE_, or standard input. Readers see the old object or the whole new
one. The old object's mode is kept, and its owner where you may; its pin and
hints are not. A *put* that is killed with SIGKILL leaves a file named
*.put%%*... in the root, to be evicted or deleted.

*-p*, *--pin*
	Never evict the object.

*-m*, *--nomem*
	Keep it out of the RAM cache.

*-s*, *--sync*
	Return only once it is on disk.

## ucfs get MOUNT URL [FILE]

Copies an object that *put* or *libucfs*(3) stored to _FILE_, or to standard
output. A miss leaves _FILE_ alone. For a proxy's object, ask the proxy.

## ucfs rm MOUNT URL...

Purges every object with one of the URLs, variants included. Apache's _.data_
file goes with its _.header_. A running proxy takes the loss as a miss, but may
go on serving a copy from its own memory. nginx's slices have keys that end in
a range: purge them by prefix.

*-p*, *--prefix* _PREFIX_
	Instead of _URL_: every URL that starts with _PREFIX_. End a host with a
	slash, or _http://a.com_ also matches _http://a.com.au_.

*-H*, *--host* _HOST_
	Instead of _URL_: every object of exactly this host, on any port unless
	one is given.

*-n*, *--dry-run*
	List what would go, and remove nothing.

*-v*, *--verbose*
	List what goes.

## ucfs ls MOUNT

Lists objects by URL, unsorted, one line for each file.

*-H*, *--host* _HOST_
	As for *rm*.

*-p*, *--prefix* _PREFIX_
	As for *rm*.

*-P*, *--pinned*
	Only pinned files. Those without a URL, such as Squid's _swap.state_, are
	listed by their path from the volume's root.

*-l*, *--long*
	Print size, modification time, URL, and the path from the volume's root.
	The size includes a proxy's headers.

*-j*, *--json*
	Print one JSON object a line, with *url*, *path*, *size* and *mtime*.

*-0*, *--null*
	Print URLs without escapes, each ended by a NUL, for *xargs -0*. Ignored
	on a terminal.

## ucfs collocate MOUNT PAGE PART...

Asks for each _PART_ to be stored with _PAGE_, so that one disk read fetches
them all. All are URLs. Objects that are already on disk move in the background.

## ucfs hints MOUNT LOG

Collocates each object in a proxy's access log with its Referer, or else with
the page that the same client fetched last. Run it as the proxy's user. It ends
with a count of hints, and of skipped lines by reason.

_LOG_ is in Squid's native format (with a Referer if *log_mime_hdrs* is on), or
in the common or combined format of Apache, nginx or Squid. *-* is standard
input. Squid logs URLs without their queries unless *strip_query_terms* is off,
and such objects get no hints. A log that holds only paths is matched by path.
A URL's scheme and port are ignored.

A page is a reply of type text/html or, where the log has no type, a URL that
ends in a slash, in .html, .php or the like, or has no extension. A page is not
collocated with the page that linked to it. If a page is not cached, its parts
go with the first of them. A part gets hints to at most four pages.

Browsers give other hosts only the site as the Referer. Where the log has types,
such a part goes with the page that its client fetched last from that site.

The units *ucfs-hints-squid.service* and *ucfs-hints-nginx.service* follow
_/var/log/squid/ucfs-hints.log_ or _/var/log/nginx/ucfs-hints.log_ for a volume on
_/var/cache/ucfs_. Their variables *LOG*, *MOUNT* and *OPTIONS* change that.

*-f*, *--follow*
	Start at the log's end and take new lines until SIGINT or SIGTERM, across
	rotation by rename or by truncation. Stop it before you unmount. It carries
	on when the daemon crashes or is restarted, and fails if the mount dies.

	The daemon reports the files' URLs as the proxy writes and reads them, but
	only to root and to their owner. A hint is put off until the pair is logged
	again if the part is not in the daemon's RAM, or if too much has lately been
	rewritten for hints.

*-s*, *--scan*
	First read the URL of every file, as is always done without *--follow*.

*-w*, *--window* _SECONDS_
	How long a client's page stays current. The default is 10.

*-m*, *--memory* _MIB_
	The limit for the tables of files and clients. The default, 64, holds
	about 200,000 files; those used least recently are forgotten.

*-n*, *--dry-run*
	List each page and part, separated by a tab, and give no hint.

*-v*, *--verbose*
	List each page and part.

## ucfs stats MOUNT

Prints the options in force, and every counter of the volume and of each device,
with its meaning. Counters start from 0 with each daemon: at the mount, and
after a restart or a crash. Only *restarts* and *crashes* count from the mount.

*-j*, *--json*
	As one JSON object.

*-p*, *--prometheus*
	In Prometheus's text format.

## ucfs top MOUNT

Shows errors, space, rates and each device's load until *q* is pressed. Reads
that the kernel's page cache serves never reach the volume, and are not counted.
While programs use the volume under *ucfs run*, one more line shows how many,
their calls a second, and how many a second fall back to the mount.

*-d*, *--delay* _SECONDS_
	The time between updates. The default is 1.

*-n*, *--count* _N_
	Print _N_ updates as plain text, and end.

## ucfs map MOUNT [FILE]

Draws each device's clusters as an SVG picture with a legend, to _FILE_ or to
standard output. A cell's level is its live data, and its colour the recent
reads. On a large volume one cell stands for several clusters.

## ucfs restart MOUNT

Commits, and hands the mount to a new daemon. Calls wait meanwhile, and nothing
is lost. Open files stay open, so the proxy keeps running. The new daemon is the
file that is now at the path that *mount.ucfs* was started from: use this
command after an upgrade.

It prints nothing, and returns once the new daemon serves. If an option is wrong,
a device could not be opened again, or the new daemon cannot start, it says why,
and the volume carries on as it was. A dead mount cannot be restarted: mount the
volume again.

Only root and the user who mounted the volume may restart it. If that user's
mount lets nobody else in, root asks as that user.

*-o*, *--options* _OPTIONS_
	The options of *mount.ucfs*(8) to change, separated by commas. The rest
	stay as they are. The kernel's mount flags, *foreground*, *dirsync* and
	*nopreload* cannot change. Put the change in _/etc/fstab_ too, or it ends
	with the mount.

	A relative *state=* starts at the working directory. On root's mount, it can
	be changed only from the daemon's own mount namespace. From elsewhere, such
	as a container, the other options need *CAP_SYS_ADMIN*.

## ucfs run [--] COMMAND [ARGUMENT...]

Runs _COMMAND_ with _libucfs-preload.so_, which takes its file operations on
UCFS mounts to the daemon through shared memory instead of FUSE. The library
finds the mounts by itself, and leaves other paths alone. What it does not
handle goes through the mount. *clients* in *ucfs stats* shows that it is in use.

*ucfs* adds the library to the end of *LD_PRELOAD*, unless a file of that name
is already listed, and replaces itself with _COMMAND_. It takes the library from
its own build tree or prefix, or else from the directory that it was built to be
installed in. The path must have no space or colon.

Programs that _COMMAND_ starts inherit the library, if their user may read it.
Static and set-user-ID programs do not load it, and use the mount. Nor do the
kids of a Squid master that root started: give Squid *-N*, or start it as its
own user.

# EXIT STATUS

*0*
	Done. A prefix or host that matches nothing is not an error.

*1*
	Something failed. *rm* and *collocate* still do the rest.

*2*
	Wrong usage. Nothing was done.

*3*
	A URL is not cached, or you may not read it.

*126*
	*run* found _COMMAND_, but could not run it.

*127*
	*run* did not find _COMMAND_.

Once *run* has started _COMMAND_, the status is that of _COMMAND_.

# EXAMPLES

```
echo hello | ucfs put /cache http://example.com/hello
ucfs get /cache http://example.com/hello
ucfs rm /cache --prefix http://example.com/old/ --dry-run
runuser -u proxy -- ucfs hints /cache -f /var/log/squid/access.log
ucfs map /cache map.svg
ucfs restart /cache -o mem=2G
ucfs run nginx -g 'daemon off;'
```

# SEE ALSO

*ucfs*(7), *libucfs*(3), *mount.ucfs*(8), *mkfs.ucfs*(8)
