mount.ucfs(8)

# NAME

mount.ucfs - mount a UCFS volume

# SYNOPSIS

*mount.ucfs* _DEVICE_[*:*_DEVICE_...] _DIR_ [*-fnrsvw*] [*-N* _NAMESPACE_] [*-o* _OPTIONS_]

*mount -t ucfs* _DEVICE_[*:*_DEVICE_...] _DIR_ [*-o* _OPTIONS_]

# DESCRIPTION

*mount.ucfs* opens a volume made by *mkfs.ucfs*(8), starts the FUSE daemon that
serves it and a keeper that replaces that if it dies, and returns once _DIR_ is
ready. After a power cut it recovers the volume by itself. If the snapshot in
the state directory is missing, stale or damaged, it first rebuilds that from
the devices and shows its progress.

_DEVICE_ is a block device or an image file. Name a volume's devices in any
order; paths may themselves hold colons. Given *UUID=*_UUID_, *LABEL=*_LABEL_ or
a single block device, *mount.ucfs* searches for all the volume's block devices.
Given two or more paths, it uses only those. So to mount one device without the
others, add a path that does not exist: _DEVICE_*:missing* with *-o degraded*.

The search skips a device that another is built on, such as a path of a
multipath device or a member of an array, and that device's partitions. It finds
the device on top instead. Sectors may be of 512 to 4096 bytes, and may differ
between a volume's devices.

A device that holds another file system, a partition table or part of an array
is refused, and the message says what it holds. The exception is half of a
stopped mirror that has the volume on it and its own metadata at the end. That
mounts as the volume, and writing to it leaves the halves different.

A volume can be mounted only once at a time. To mount it again on the same
directory is success and changes nothing, so *mount -a* can be repeated. The
running mount keeps its options, with a warning if its generic ones differ. With
*foreground* it is an error. A copy of the volume counts as another volume.

Mounted by root, it is open to all users under the usual permission checks, and
has type *fuseblk.ucfs*. An image is then mounted through a loop device that
goes away with the mount. Any other user who may open _/dev/fuse_ can mount an
image on a directory of their own, with type *fuse.ucfs*.

Root too gets *fuse.ucfs*, with a warning, where it cannot have fuseblk:

- in a user namespace
- for a writable block device, on a kernel with *bdev_allow_write_mounted=0*
- for an image, where there are no loop devices
- with *-N*, if the block or loop device is not at the same path there

Such a mount's *st_dev* can differ each time, which makes Apache start with an
empty cache. See also *STOPPING*.

# FLAGS

*-o*, *--options* _OPTIONS_
	A comma-separated list. Of two that disagree, the later wins.

*-r*, *-w*
	The same as *-o ro* and *-o rw*.

*-f*
	Check the options and _DIR_, but do not mount. For the foreground, see
	*-o foreground*.

*-N*, *--namespace* _NAMESPACE_
	Mount in another mount namespace, given as a process ID or as a file such
	as _/proc/PID/ns/mnt_. Only _DIR_, which must be absolute, is looked up
	there. The daemon stays in the caller's namespace, and so _DEVICE_ and
	*state=* are the caller's paths. It closes the volume and exits when the
	namespace ends.

*-s*
	Leave out wrong options, with a warning, instead of refusing them.

*-v*
	Also show informational messages.

*-n*, *-t* _TYPE_
	Accepted for *mount*(8), and ignored.

*-h*, *--help*, *-V*, *--version*
	Show the usage or the version.

# OPTIONS

*mem=*_SIZE_
	RAM for objects, at least 1M. The default is 256M. The index comes on top.
	Up to a third of it is used to read downloads ahead. The log of uncommitted
	changes, which a new daemon needs, takes up to a sixteenth more: at least
	2 MiB and at most 16, or twice that if commits fall behind.

*state=*_DIR_
	Where the snapshot of the index is kept. It only makes mounting fast: the
	devices hold everything. Each volume needs its own, outside the mount
	point. It is created if need be.

*commit=*_SECONDS_
	The most work that a crash can lose, from 1 to 86400. The default is 30.
	*fsync*(2) of anything in the mount commits at once.

*full=evict*|*enospc*
	Whether a full volume evicts cold files, the default, or refuses writes.

*degraded*
	Mount even if devices are missing. Their files are lost.

*nopreload*
	Do not serve the preload library of *ucfs run*. Its programs then use the
	mount as any other. The default is *preload*.

*foreground*
	Stay in the foreground until the mount ends, and log to standard error
	instead of syslog. This process is then the keeper, and killing it kills the
	daemon too.

*ro*, *rw*
	With *ro*, nothing is written to the devices or the state directory.

*rebuild*
	Ignore the snapshot, and make a new one from the devices.

*unclaimed*
	Open block devices even though the kernel says they are in use. This is
	for a device that is still held by an old mount of the same volume; see
	*STOPPING*. A running UCFS daemon still keeps others out.

## Eviction

*evict_at=*_PERCENT_
	How full the volume gets before it evicts, from 10 to 95. The default is 85.

*evict=s3fifo*|*lfu*
	How it chooses what to evict. The default is *s3fifo*.

*pin_max=*_PERCENT_
	How much of the volume pinned files may take, with their second copies,
	from 0 to 100. The default is 100. Past it, pinning a file, adding to a
	pinned one (data, attributes, hints or a longer name), or creating one in a
	pinned directory gives EDQUOT. Files that are pinned already stay so. Files
	named _swap.state\*_ count but are never refused, since Squid would stop. So
	this is no defence against a user who takes that name, or holds files open.

*once_ttl=*_SECONDS_, *object_ttl=*_SECONDS_, *cluster_ttl=*_SECONDS_
	Evict by age, even when there is room. *once_ttl* evicts files that have not
	been read this long after they were stored. *object_ttl* evicts files of this
	age, read or not. *cluster_ttl* evicts the files of a cluster (the unit of
	writing) that has not been read for this long. The default is 0: never.

	Reads from the kernel's page cache count too, but UCFS may start to notice
	them only an eighth of the TTL after a file is stored. With *once_ttl=800*, a
	file that is read only in its first 100 seconds may be evicted as unread.

## Single techniques

These are for measuring what each technique is worth.

*layout=write*|*access*|*cyclic*
	Write nearest the last write (the default), nearest the last access, or
	round the disk.

*grouping=on*|*off*
	Store a site's objects together.

*prefetch=on*|*off*
	Read an object's group along with it.

*tiers=on*|*off*
	Keep hot, medium and cold objects apart in RAM.

*lazy_reads=on*|*off*
	Merge waiting reads, and issue them in disk order.

*warm=on*|*off*
	After mounting, read back what was popular.

All five are on by default.

## Generic options

*nosuid* and *nodev* are the default. *suid*, *dev*, *exec*, *noexec*, *sync*,
*async*, *symfollow*, *allow_other* and SELinux's *context=* family work as
usual. Reading never changes a file's access time, so the atime options are
ignored, as are *nomand*, *noiversion* and those meant for *mount*(8) and
systemd.

*dirsync*
	Commit before returning from a call that creates, renames or removes a
	name. That is a commit for each object, so it is slow. *sync* includes it.

*nosymfollow*
	Do not follow symbolic links in the mount. Users other than root need
	libfuse 3.17 for this.

*remount* changes *ro*, *rw* and the other kernel flags, and commits. The
volume's own options are changed with *ucfs restart*. A new mount is needed for
*nopreload*, for *dirsync*, even as part of *sync*, and for *rw* on a volume that
was mounted with *ro*.

# THE KEEPER

A mount has two processes: the daemon, and its parent, which shows as
*ucfs-keeper*. When the daemon crashes or is killed, the keeper starts another
on the same connection. Calls wait meanwhile, and nothing is lost. *ucfs stats*
shows the daemon's process ID. The keeper itself stays until the volume is
unmounted, even across upgrades, and where it may it exempts itself from the OOM
killer.

*ucfs restart* has it start the program that is now at the path by which
*mount.ucfs* was run. After a crash it starts the build that was running.

If daemons keep dying, the keeper logs that, and exits with 32. If the keeper is
killed, a daemon in the background goes on serving, but can no longer be
replaced or restarted.

# STOPPING

*umount*(8) returns once everything is on disk and the devices are free. For
type *fuse.ucfs* it relies on the helper _/sbin/umount.fuse.ucfs_. Root must
then use *umount -c*, without which the helper is skipped. Skipping it, as
*fusermount3 -u* does too, means no wait, but the next mount or check does. As
with any file system, a bind mount or a copy in another mount namespace keeps
the volume mounted.

SIGTERM, SIGINT and SIGHUP, to either process, make the daemon commit, unmount
and exit, even if files are open. The kernel holds the device until those are
closed.

A daemon that is not replaced leaves a dead mount, where every call gives
ENOTCONN. Mounting on the same directory replaces it. If a process still has a
file open in the dead mount, the new one has a different *st_dev*, and no claim
on the device that the dead one holds. Once that file is closed, only UCFS's own
tools see that device as in use, until the next mount.

If both processes are killed at the same moment, a thread of the daemon can stay
stuck in the kernel, and calls with it. *umount -f* ends that.

# EXIT STATUS

*0*
	Mounted, now or before; or with *foreground*, unmounted with everything written.

*1*
	A wrong flag or option.

*32*
	Any other failure.

# FILES

_/var/lib/ucfs/UUID_
	Root's default state directory.

_$XDG_STATE_HOME/ucfs/UUID_
	Other users' default, normally under _~/.local/state_.

# EXAMPLES

Two disks with 1 GiB of RAM:

	mount.ucfs /dev/sdb:/dev/sdc /var/cache/ucfs -o mem=1G

In _/etc/fstab_:

	LABEL=cache /var/cache/ucfs ucfs mem=1G,nofail 0 0

# SEE ALSO

*ucfs*(7), *ucfs*(1), *mkfs.ucfs*(8), *fsck.ucfs*(8), *mount*(8)
