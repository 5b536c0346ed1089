/*
 * A mounted volume, seen through system calls alone, so that the kernel checks every permission.
 * Root may work in directories that a proxy's user owns: no symbolic link is ever followed.
 */
#ifndef UCFS_CLI_VOLUME_H
#define UCFS_CLI_VOLUME_H

#include <jansson.h>
#include <stdbool.h>

#define XATTR_URL "user.ucfs.url"
#define XATTR_TYPE "user.ucfs.content_type"
#define XATTR_COLLOCATE "user.ucfs.collocate"
#define XATTR_PIN "user.ucfs.pin"
#define XATTR_STATS "user.ucfs.stats"
#define XATTR_MAP "user.ucfs.map"

/* A descriptor for the volume's root. Complains and returns -1 if `mount` is anything else. */
int volume_open(const char *mount);

/* Opens `path` for reading, without leaving `directory`. Returns -1 and sets errno on failure. */
int open_beneath(int directory, const char *path, int flags);

/* Reads an attribute as a string. Returns false and sets errno on failure. */
bool read_attribute(int file, const char *name, char *value, size_t size);

/* Hints that the open `part` belongs with the file at `page`, a path from the root. */
bool collocate_with(int part, const char *page);

/* One of the root's JSON attributes, for the caller to json_decref(). Complains if NULL. */
json_t *volume_report(const char *mount, const char *attribute);

/* A field of a report: 0, or "", if it is absent. */
double number_at(const json_t *object, const char *key);
const char *string_at(const json_t *object, const char *key);

/* The path of one of the "devices" in XATTR_STATS, or words that say it has none. */
const char *device_name(const json_t *device);

#endif
