ucfs(7)

# NAME

ucfs - a file system for web proxy caches, and its extended attributes

# DESCRIPTION

UCFS keeps many small, replaceable files on raw disks. It stores related files
together and reads them in one I/O. Files and directories behave as usual,
except that there are no hard links or device nodes, a full volume evicts cold
files, and a damaged file gives EIO once and is then absent.

A file in the root whose name is a percent-encoded URL is the object with that
URL, for *ucfs*(1) and *libucfs*(3). The cache files of Squid, Apache and nginx
are recognised wherever they are, and get their URL from their contents.

A mount outlives its daemon. If the daemon crashes, or *ucfs restart* replaces
it, calls wait for the next one, and open files stay open. See *mount.ucfs*(8).

The terms cluster, group, piece and anchor are defined under "Terms" in the
manual's _architecture.md_, which the package puts in _/usr/share/doc/ucfs/docs_.

# ATTRIBUTES

Reading an attribute needs read permission on the file, and setting one needs
write permission. None of these is listed by *listxattr*(2), so copies do not
carry them. Other names in *user.* are stored and listed as usual.

*user.ucfs.collocate*
	Set on a file, to keep it with another, usually its page. The value is a
	URL, a path from the root of the mount, or a name in the same directory; up
	to 64 go one a line. Each set adds to the earlier ones. It works on a file
	that is still being written and on one already on disk. The attribute
	cannot be read back.

	A URL finds the object in the root, or a proxy's file that was written or
	read lately; a path always works. An unknown target gives ENOENT. You must
	be able to read the target.

*user.ucfs.pin*
	*1*: never evict this file, and keep two copies of it. *0*, or removing the
	attribute, undoes that. A directory passes it to what is later created in
	it. Files whose names start with _swap.state_ are pinned from the start.
	*ucfs ls --pinned* lists them all.

*user.ucfs.nomem*
	*1*: do not keep this file in the daemon's RAM. It is undone and inherited
	as a pin is.

*user.ucfs.url*
	The file's URL, from its name or from a proxy's header. Set it, to at most
	8192 bytes, to have any other file grouped as if it had that URL.

## Read-only

*user.ucfs.content_type*, *user.ucfs.referer*
	From a proxy's file, where it has them.

*user.ucfs.last_modified*, *user.ucfs.expires*
	Likewise, in seconds since 1970.

*user.ucfs.clusters*
	The numbers of the clusters that hold the file, separated by spaces. If the
	file is not on disk yet, asking commits.

*user.ucfs.stats*
	On the root: every counter and the options in force, as a JSON object.
	*ucfs stats* shows it.

*user.ucfs.map*
	On the root: each cluster's live data and recent reads, as JSON. *ucfs map*
	draws it.

# ERRORS

*ENODATA*
	The file has no such value.

*EINVAL*
	The value is malformed, or the name in *user.ucfs.* is unknown.

*EDQUOT*
	The pin would go past *pin_max=*; see *mount.ucfs*(8).

*EPERM*
	The attribute is read-only.

# EXAMPLES

Keep an image with its page, and see where both are:

```
cd /var/cache/ucfs
setfattr -n user.ucfs.collocate -v http://example.com/ \\
    http%3A%2F%2Fexample.com%2Flogo.png
getfattr -n user.ucfs.clusters http%3A%2F%2Fexample.com%2F*
```

Find the URL of one of Squid's files:

```
getfattr -n user.ucfs.url squid/00/01/0000012C
```

# SEE ALSO

*ucfs*(1), *libucfs*(3), *mount.ucfs*(8), *mkfs.ucfs*(8), *fsck.ucfs*(8),
*xattr*(7)
