/* What the tests of the library share. Every function here fails the test if its call fails. */
#ifndef UCFS_TESTS_FIXTURE_H
#define UCFS_TESTS_FIXTURE_H

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "machine.h"
#include "testing.h"

#define CLUSTER_BYTES (256 * KIB)
#define COLD "warm=off" /* for a remount that leaves RAM empty */

/* The running test's simulated machine, and its volume. They are freed when the test ends. */
extern struct machine *machine;
#define VOLUME (machine->volume)

/* Formats `disks` disks of `size` each, and leaves the volume closed. */
void build_machine(unsigned disks, uint64_t size, uint32_t cluster_size);

/* One disk of 32 MiB in clusters of CLUSTER_BYTES; or of 4 MiB in 32 KiB, to fill up quickly. */
void start(const char *options);
void start_small(const char *options);

void open_volume(const char *options);
void close_volume(void);
void remount(const char *options);
void cut_power_and_reopen(const char *options);
void sync_volume(void);

/* Moves the clock on, with background work every second. */
void pass_seconds(unsigned seconds);

int64_t counter(const char *name);

/* Object `n` has a URL on a host of its own, and bytes that no other has. */
struct url {
    char text[64];
};

struct url numbered_url(unsigned n);
const uint8_t *bytes_of(unsigned n);
#define URL(n) (numbered_url(n).text)

/* Each is for objects `first` to `end` - 1. */
void put_objects(unsigned first, unsigned end, size_t size);
void assert_objects(unsigned first, unsigned end, size_t size);
unsigned count_present(unsigned first, unsigned end);

/* How many objects a listing of the root shows. */
unsigned count_listed(void);

void put_object(unsigned n, size_t size);
void assert_object(unsigned n, size_t size);
void assert_url_holds(const char *url, const void *data, size_t size);

/* What ucfs_get() returns; if that is 0, the bytes have been checked. */
int try_object(unsigned n, size_t size);

/* The device reads that it takes to get and check the objects. */
int64_t reads_for_objects(unsigned first, unsigned end, size_t size);

/* These return an inode with a reference taken. */
uint64_t make(uint64_t parent, const char *name, uint32_t mode);
uint64_t make_file(uint64_t parent, const char *name, const void *data, size_t size);
uint64_t look_up(uint64_t parent, const char *name);

/* These take none. */
uint64_t ino_of_object(unsigned n);
bool exists(uint64_t parent, const char *name);

struct ucfs_attr attr_of(uint64_t ino);
void assert_content(uint64_t ino, const void *data, size_t size);
void truncate_to(uint64_t ino, uint64_t size);
int set_xattr(uint64_t ino, const char *name, const char *value);
void assert_xattr(uint64_t ino, const char *name, const char *value);
void pin_object(unsigned n);

/* The first number in the object's user.ucfs.clusters. */
unsigned long cluster_of_object(unsigned n);

struct simdisk *disk(unsigned number);

/* How many of the objects are whole. The rest may fail once, and must then be misses. */
unsigned count_survivors(unsigned first, unsigned end, size_t size);

/* Where the disk holds the object's first bytes, at or after `from`; 0 if nowhere. */
uint64_t find_on_disk(unsigned number, unsigned n, uint64_t from);

/* A path in a directory that is removed when the test ends. */
const char *scratch_path(const char *name);

#endif
