fsck.ucfs(8)

# NAME

fsck.ucfs - check, repair or dump a UCFS volume

# SYNOPSIS

*fsck.ucfs* [*-n*|*-p*|*-y*] [*-fv*] [*--state* _dir_] [*--degraded*] _device_[:_device_...]

*fsck.ucfs* *--dump-super*|*--dump-cluster* _number_ _device_[:_device_...]

*fsck.ucfs* *--probe* _device_

# DESCRIPTION

*fsck.ucfs* checks an unmounted volume. Name all its devices, in any order,
joined by colons or as separate arguments. *fsck -t ucfs* runs it too.

A device that holds another file system, a partition table or part of an array
is left alone, and the message says what it holds. The exception is half of a
stopped mirror that has the volume on it and its own metadata at the end: start
the array, and check that.

A crash does not call for it: mounting recovers the volume, and drops a damaged
object when it is first read. Run it to find all the damage at once, for
instance after a disk has reported errors.

A full check reads every cluster that is in use, and keeps every file's name in
RAM. A repair is as safe to interrupt as a mounted volume is, and a second one
finds nothing to do.

[[ *What is checked*
:< *What a repair does*
|  Superblocks and anchors (commit records)
:  Rewrites a damaged copy from a sound one
|  Both copies of the journal
:  Writes it afresh. Where both are damaged, a sound snapshot supplies what they held; without one, those files are lost
|  The snapshot, against the journal
:  Rebuilds it. A missing one is not a problem
|  Cluster headers
:  Rewrites them
|  Every live record
:  Deletes the file, unless it has a sound copy. A pinned file gets its second copy back
|  Directories
:  Recounts their entries, and deletes what cannot be reached from the root

# OPTIONS

With none of *-n*, *-p* and *-y*, it checks everything and then asks once
whether to repair. If standard input is not a terminal, it acts as with *-n*.

*-n*, *--no-change*
	Check everything. Write nothing, to the devices or the state directory.

*-y*, *--yes*
	Check everything, and repair it.

*-p*, *-a*, *--preen*
	For boot. Check and repair only the superblocks and anchors, of the devices
	that are named and present. This reads a few blocks of each.

*-f*, *--force*
	Make *-p* do all that *-y* does.

*--state* _dir_
	The state directory, if the volume is mounted with *state=*_dir_. Without
	this, the check looks in the default one, and a repair makes a snapshot there.

*--degraded*
	Do without missing devices. A repair then gives up their objects, as
	mounting with *-o degraded* does.

*--progress*, *-C* _fd_
	Show progress on standard error even if it is not a terminal. _fd_ is ignored.

*-v*, *--verbose*
	List more than 50 problems of a kind, and show the library's messages.

*--dump-super*
	Show each device's superblock and newest anchor.

*--dump-cluster* _number_
	Show a cluster's records, or its journal entries. _number_ counts through the
	whole volume, as in *user.ucfs.clusters*; or give _index_:_number_ for a
	cluster of one device, as the reports do.

*--probe*
	Print *ID_FS_TYPE*, *ID_FS_UUID*, *ID_FS_LABEL* and related keys, for *udev*(7).
	This alone works on a mounted device. It stands in for *blkid*(8), which
	sees a UCFS device as blank.

*-h*, *--help*; *-V*, *--version*
	Print the usage, or the version.

# EXIT STATUS

The sum of these, as in *fsck*(8):

[[ 0
:< No problems
|  1
:  Problems were repaired
|  4
:  Problems are left
|  8
:  It could not check or repair: a device is in use, missing, or not UCFS
|  16
:  A mistake on the command line
|  32
:  Interrupted

# EXAMPLES

```
fsck.ucfs -n /dev/sdb1
fsck.ucfs -y --state /srv/ucfs-state /dev/sdb:/dev/sdc
fsck.ucfs --dump-cluster 17 cache.img
```

# SEE ALSO

*mkfs.ucfs*(8), *mount.ucfs*(8), *ucfs*(7), *fsck*(8)
