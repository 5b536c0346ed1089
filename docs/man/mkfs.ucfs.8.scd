mkfs.ucfs(8)

# NAME

mkfs.ucfs - make a UCFS volume, or add, replace, grow or erase its devices

# SYNOPSIS

*mkfs.ucfs* [*-qf*] [*-L* _label_] [*-U* _uuid_] [*-c* _size_] [*-s* _size_] _device_...

*mkfs.ucfs* *--add-to*|*--replace-in* _volume_ [*-qf*] [*-s* _size_] _device_...

*mkfs.ucfs* *--grow* [*-q*] [*-s* _size_] _device_...

*mkfs.ucfs* *--erase* [*-qf*] _device_...

# DESCRIPTION

*mkfs.ucfs* makes one empty volume of up to 16 block devices or image files,
which may differ in size. It writes about 2 MiB to each, however large it is,
and checks them all before it writes to any. *mkfs -t ucfs* runs it too.

Without *-f* it refuses a device that holds a file system or a partition table.
It always refuses one that is in use. It does not erase or discard old data; for
that, run *blkdiscard*(8) first.

If standard input is a terminal, it asks before it overwrites an ordinary file
that holds anything but zeros. Without a terminal, or with *-f*, it does not ask.

# OPTIONS

A _size_ is a whole number of bytes, or of K, M, G, T or P (powers of 1024).

*-s*, *--size* _size_
	Create each image file, or resize it. A new image is sparse, and has mode
	0600. To reserve its space, make it with *fallocate*(1) instead.

*-L*, *--label* _label_
	A name of up to 63 bytes, for *LABEL=* in *fstab*(5).

*-U*, *--uuid* _uuid_
	Use this UUID instead of a random one.

*-c*, *--cluster-size* _size_
	The unit of writing and cleaning: a power of two from 32K to 1M. Each
	device must be at least 64 times this size. The default is 1M, or as little
	as 64K if the smallest device is under 256M.

*-f*, *-F*, *--force*
	Overwrite a file system or partition table, and erase its signatures. Ask
	no question.

*-q*, *--quiet*
	Print only errors. *-v* undoes this.

*-h*, *--help*; *-V*, *--version*
	Print the usage, or the version.

# CHANGING A VOLUME

These keep the cache. The volume must be unmounted. _volume_ is its devices
joined by colons, as for *mount.ucfs*(8).

*--add-to* _volume_
	Format each _device_ as a further member. From then on, name it too when
	mounting. New objects are spread over all members; old ones stay put.

*--replace-in* _volume_
	Format each _device_ in place of a member that _volume_ leaves out, one for
	one. It may be smaller or larger. The old members' objects become misses, and
	the old members are refused from then on. Directories, pinned objects and
	Squid's swap.state are kept on two devices, so they outlive the loss of any
	one.

*--grow*
	Use all of each _device_, after its partition or logical volume has been
	enlarged. With *-s*, enlarge an image first. The other members need not be
	named. A device cannot shrink.

After adding or replacing, the next mount restores the second copies in the
background; *fsck.ucfs -n* finds no problem once it has. To move a healthy
member to a larger disk with all its objects, copy it with *dd*(1), and then use
*--grow* on the copy.

A power cut leaves the volume either as it was or changed. If it then does not
mount with the new device, run the command again with *-f*.

# ERASING

*blkid*(8) and *wipefs*(8) do not know UCFS, and see its devices as blank. So
other file systems' tools and installers overwrite an unmounted one without a
warning, and *wipefs -a* removes nothing from it. *fsck.ucfs --probe* tells
whether a device is UCFS, as does *lsblk -f* where udev runs.

*--erase*
	Zero the superblocks and anchors at both ends of each _device_, after which
	nothing takes it for UCFS. This cannot be undone. Every _device_ must hold
	UCFS, damaged or not, and be out of use; otherwise none is changed. One that
	also shows another signature, as half of a mirror does, needs *-f*.

The cached objects' bytes stay on the device; *blkdiscard -z* overwrites them.
The volume's state directory stays too, and can be deleted.

# EXIT STATUS

0 on success. Otherwise 1, with one line that gives the cause and the cure.

# EXAMPLES

```
mkfs.ucfs -L cache /dev/sdb1
mkfs.ucfs -s 10G cache.img

mkfs.ucfs /dev/sdb /dev/sdc
mkfs.ucfs --add-to /dev/sdb:/dev/sdc /dev/sdd
mkfs.ucfs --replace-in /dev/sdb:/dev/sdd /dev/sde    # sdc has died
mkfs.ucfs --erase /dev/sdb /dev/sdd /dev/sde
```

# SEE ALSO

*mount.ucfs*(8), *fsck.ucfs*(8), *ucfs*(7), *mkfs*(8), *wipefs*(8)
