libucfs(3)

# NAME

libucfs - a store for web proxy caches, on raw disks or image files

# SYNOPSIS

```
#include <ucfs.h>

int ucfs_open(const char *devices, const char *options,
              const struct ucfs_hooks *hooks, struct ucfs **volume,
              struct ucfs_error *error);
int ucfs_close(struct ucfs *volume);

int ucfs_put(struct ucfs *volume, const char *url, const void *data,
             size_t size, time_t last_modified);
int ucfs_get(struct ucfs *volume, const char *url,
             struct ucfs_object *object);
void ucfs_release(struct ucfs *volume, struct ucfs_object *object);
int ucfs_delete(struct ucfs *volume, const char *url);
int ucfs_collocate(struct ucfs *volume, const char *page,
                   const char *part);
```

Compile and link with *pkg-config --cflags --libs ucfs*.

# DESCRIPTION

libucfs keeps objects by URL on a volume made by *mkfs.ucfs*(8). One process has
a volume open at a time. When it is mounted instead, the same objects are files
in its root. _ucfs.h_ gives each call's full contract.

## Volumes

*ucfs_open*(), *ucfs_close*()
	_devices_ is _DEV_ or _DEV_:_DEV_:... _options_ is NULL or a list such as
	"mem=64M,commit=10"; see *mount.ucfs*(8). Closing commits. Release all
	objects first.

*ucfs_sync*()
	Returns once every earlier change is on disk.

*ucfs_space*(), *ucfs_counter*(), *ucfs_version*()
	Free space, a counter by its name in *ucfs stats*, and the release.

*ucfs_format*(), *ucfs_identify*(), *ucfs_check_options*(), *ucfs_device_path*(), *ucfs_wait_closed*(), *ucfs_yield_device*()
	For programs that make and mount volumes.

## Objects

A URL is any string of 1 to 8192 bytes but "." and "..".

*ucfs_put*(), *ucfs_put_nomem*()
	Store a copy, replacing any older object at once. The second bypasses the
	RAM cache. A _last_modified_ of 0 means now.

*ucfs_get*(), *ucfs_release*()
	Borrow an object and give it back. Its _data_ does not change in between,
	whatever happens to the URL. A small object is lent from the RAM cache
	without a copy; a large one is assembled in memory.

*ucfs_head*()
	Gives _size_ and _last_modified_ without I/O. There is nothing to release.

*ucfs_delete*()
	Removes an object.

*ucfs_collocate*()
	Asks for _part_ to be stored with _page_, so that one read fetches both.

*ucfs_url_to_name*()
	Gives the name of a URL's file in the root.

## Files

These work by inode number, starting from UCFS_ROOT, and check no permissions.

*ucfs_lookup*(), *ucfs_create*(), *ucfs_forget*()
	The first two take a reference, which keeps the file readable even after
	an unlink. The last gives references back.

*ucfs_reclaim_done*()
	For a caller with a *reclaim* hook: says that it has acted on a request, so
	that eviction need not wait for a file that is in use.

*ucfs_read*(), *ucfs_write*(), *ucfs_stat*(), *ucfs_setattr*(), *ucfs_readdir*(), *ucfs_rename*(), *ucfs_unlink*(), *ucfs_rmdir*()
	As the system calls.

*ucfs_getxattr*(), *ucfs_setxattr*(), *ucfs_listxattr*(), *ucfs_removexattr*()
	For "user." names, the controls in *ucfs*(7) included.

# RETURN VALUE

0 or a count on success, and a negative errno on failure. A call that takes a
*struct ucfs_error* also explains the failure there, in one line.

*-ENOENT*
	A miss. A full volume evicts, so any object that is not pinned may go.

*-EIO*
	The object was damaged, and is a miss from now on; or a device failed.

*-ENOSPC*
	Nothing can be evicted, or *full=enospc* is set.

*-EDQUOT*
	Pinned files would take more than *pin_max=*.

*-EBUSY*
	Another process has the volume open.

# NOTES

Any number of threads may share a volume; only *ucfs_close*() must run alone. A
volume has background threads, so open it after *fork*(2).

The library keeps no pointer that it is given, except the hooks' context.

*ucfs_open*() installs handlers for SIGSEGV, SIGBUS and SIGFPE, to survive a
damaged LMDB file. They pass every other fault on to the earlier handlers.

Changes become durable together: at *ucfs_sync*(), at *ucfs_close*(), and every
*commit=* seconds.

# EXAMPLES

```
struct ucfs_object object;

if (ucfs_get(volume, url, &object) == 0) {
    fwrite(object.data, 1, object.size, stdout);
    ucfs_release(volume, &object);
}
```

The source's _lib/examples_ has a whole program, and a caching reverse proxy.

# SEE ALSO

*ucfs*(1), *ucfs*(7), *mkfs.ucfs*(8), *mount.ucfs*(8)
