ucfs-bench(1)

# NAME

ucfs-bench - replay web traffic against UCFS and other cache layouts

# SYNOPSIS

*ucfs-bench* [_OPTION_]... [_LOG_]...

# DESCRIPTION

*ucfs-bench* shows what UCFS would do with your traffic on your disk. It acts as
a caching proxy: it stores an object on a miss, reads it back and checks every
byte on a hit, and evicts the least recently used objects. It makes up the
bytes, and does not use the network. With no _LOG_ it generates one of three
workloads.

It works in a new directory, which it removes at the end, after an error, and on
SIGINT or SIGTERM. It refuses to start if the cache might not fit there. It
writes to nothing else unless you give *--format*.

# WORKLOADS

*pages*
	Visitors view pages and fetch their parts. A part is on its page's host, and
	mostly under its path. This is the default.

*scattered*
	The same requests, with the same sizes, but each part is on one of 20 shared
	hosts under an opaque name, as on a CDN. Its URL says nothing of its page, so
	only *--hints* can bring the two together.

*downloads*
	Large files are stored, several at once, and synced. Then they are read,
	several at once, in another order that starts with the older ones. Each is
	written and checked 64 KiB at a time, and is never whole in memory. Outside
	*libucfs*, every back end keeps such a file on its own, so *squid* stands for
	them all.

# LOGS

A _LOG_ is in Squid's native format, or in the common or combined format of
Apache and nginx. It may be gzipped, and *-* is standard input. Give several
logs oldest first. They are read before the replay starts, and take about 12
bytes of memory for a request, and 80 bytes plus its URL for an object.

GET requests with status 200 are replayed, and so are those with status 304 for
a URL already seen. An object has the largest size logged for it, and a size of
"-" is an empty body. Every other line is skipped; for each reason, standard
error gets a count and the place of the first such line.

# BACK ENDS

*libucfs*
	The UCFS library, on an image in the working directory or on the devices
	given to *--format*. The LMDB snapshot is in the working directory.

*squid*
	A file for each object in Squid's 16 x 256 directories, and a swap.state.
	Point *--dir* at a UCFS mount, or at ext4 or XFS, to compare them.

*simple*, *multiple-dirs*
	A file for each object: in one directory, or in a directory for each host.

*squidml*
	Objects up to 8 KiB in mapped files, and the rest as in *multiple-dirs*.

*buddy*
	Objects of the same number of 512-byte blocks share a file.

*stream*
	One file, at most 70% full, written round and round.

*stream-packetizer*
	As *stream*, but adjacent writes are gathered into whole pages.

*lazy-reads*
	As *stream-packetizer*, but hits are read ten at a time, in file order.

*lazy-reads-loc*
	As *lazy-reads*, but new objects wait in 128 buffers, one for each host.

In the last five, an object over 128 KiB gets a file of its own. Only *libucfs*
and *squid* write an index; the others would lose their cache at a restart.

# OPTIONS

A _SIZE_ is a whole number of bytes, and may end in K, M, G or T.

*-d*, *--dir* _DIR_
	Work in a new directory under _DIR_ (default /var/tmp).

*-b*, *--backend* _NAME_[,_NAME_]...
	Run these back ends in turn, or *all* (default libucfs,squid).

*--watch* _PATH_
	Also count the I/O of the block device that _PATH_ is, or is on. Give it
	the state directory of a UCFS mount, if that is not the default one.

*--keep*
	Leave the working directory behind.

*--workload* _NAME_
	*pages*, *scattered* or *downloads*, if there is no _LOG_.

*-n*, *--requests* _N_
	Stop after _N_ requests (default: all of a log, or 100000 synthetic ones).

*-c*, *--capacity* _SIZE_
	The size of the cache (default: half of the workload's distinct bytes, and
	at least 16M). For downloads the default holds them all, and the least is a
	file for each thread.

*--max-object* _SIZE_
	Skip larger objects in a log, and make none larger (default 8M, at most 1G).

*--seed* _N_, *--mean-size* _SIZE_, *--rate* _N_
	The synthetic workload's seed (default 1), mean object size (6K), and
	requests a second in real time (1000).

*--files* _N_, *--file-size* _SIZE_
	The number of downloads (default 24), and the size of each (48M; from 1M to
	1G). Downloads take *--seed*, but not *--requests*, *--max-object*,
	*--mean-size*, *--rate*, *--hints*, *--real-time* or *--max-gap*.

*-t*, *--threads* _N_
	Requests in progress at once (default 1, or 8 for downloads; at most 1024).

*--hints*
	Ask UCFS to store each object with its page: the Referer, or else the last
	page that the client asked for. It has no effect on other file systems.

*--real-time*
	Keep the pauses between requests. The default is to go flat out.

*--max-gap* _SECONDS_
	Keep the pauses, but cut longer ones to _SECONDS_.

*--json*
	Print JSON instead of a table.

*--list*
	Print each request's time, size, URL and page, separated by tabs, and
	replay nothing. Bytes other than printable ASCII are written as \\xNN.

*-q*, *--quiet*
	Show no progress.

*-h*, *--help*, *-V*, *--version*
	Print a summary, or the version.

## Options for libucfs

*-o*, *--options* _LIST_
	The library's options, as in *mount.ucfs*(8), except *state=*.

*--cluster-size* _SIZE_
	As *-c* in *mkfs.ucfs*(8).

*--image-size* _SIZE_
	The size of the image (default: twice the cache, and at least 128M).

*--restart*
	Close and reopen the volume halfway. For downloads, that is between storing
	and reading, and counts towards neither rate.

*--format* _DEVICE_
	*Erase* _DEVICE_, and use it instead of an image. Repeat it for a volume on
	several devices. A device that is in use is always refused.

*--force*
	Erase a _DEVICE_ even if it holds a file system or a partition table, or is
	a regular file.

# OUTPUT

JSON has a "workload" object, which includes the skipped lines, and a "runs"
array with the keys below and a few totals.

*req/s* (requests_per_second)
	Over the whole run, including the time to get everything on to the disk.

*p50 us*, *p99 us* (p50_us, p99_us)
	Microseconds to serve a request, hit or miss.

*fill MB/s*, *read MB/s* (fill_bytes_per_second, read_bytes_per_second)
	For downloads only, whose table has them in place of the columns above: the
	rate of each half, its sync included. A megabyte is a million bytes. With a
	small *--capacity*, the second half includes storing its misses.

*hit %* (hit_rate)
	The same for every back end, unless the store evicts objects by itself
	(vanished) or threads change the order.

*reads*, *writes*, *MiB in*, *MiB out* (device_reads, device_writes, device_bytes_read, device_bytes_written)
	The kernel's counts for the devices named at the end of the row, LMDB's
	included. They take in other programs' I/O too, so use an idle disk. They
	are "-" (null) where there is no block device, as on tmpfs.

*RAM MiB* (memory_bytes)
	The most that the process grew, plus a UCFS mount's object cache and index.

*+kernel* (kernel_cache_bytes)
	The growth of the whole machine's page, inode and name caches. Shared memory,
	which holds a UCFS mount's object cache, is left out, and so is tmpfs.

# EXIT STATUS

0 on success; 1 after an error, a wrong byte or an interruption; 2 for a mistake
on the command line.

# EXAMPLES

On a machine with memory to spare, the kernel caches the whole of a small test
and the disk is never read. Limit the memory, so that its share of the cache is
what it would be in service:

```
systemd-run --scope -p MemoryMax=512M \\
	ucfs-bench -d /srv/scratch -c 8G -o mem=256M access.log.1.gz access.log
```

A mounted volume, at yesterday's pace but without the quiet spells:

```
xzcat access.log.xz |
	ucfs-bench -d /var/cache/ucfs -b squid -t 16 --hints --max-gap 0.01 -
```

Eight downloads at once, with several times more of them than memory:

```
systemd-run --scope -p MemoryMax=512M \\
	ucfs-bench -d /srv/scratch --workload downloads --files 64 -o mem=256M
```

# SEE ALSO

*ucfs*(1), *ucfs*(7), *mkfs.ucfs*(8), *mount.ucfs*(8)
