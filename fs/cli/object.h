/* The files that have a URL: those named after one in the root, and the proxies' own. */
#ifndef UCFS_CLI_OBJECT_H
#define UCFS_CLI_OBJECT_H

#include <sys/stat.h>

#include "command.h"
#include "url.h"

/* `ucfs put` writes under such a name first. No URL's name starts like this. */
#define PUT_PREFIX ".put%%"

struct object {
    int file;         /* open for reading */
    int directory;    /* borrowed, as the next two are */
    const char *name; /* within `directory` */
    const char *path; /* from the root */
    struct stat stat;
    char url[URL_SIZE];
    char body[NAME_MAX + 1]; /* the .data file beside an Apache .header, or "" */
    off_t body_size;
};

/*
 * Opens the file `name` in `directory`. Returns false and sets errno: ENOENT if it is no object,
 * EACCES if the user may not read it. The caller closes `object->file`.
 */
bool object_open(struct object *object, int directory, const char *name, const char *path);

/* The same for the file named after `url`. `name` is a buffer that must outlive the object. */
bool object_open_named(struct object *object, int root, const char *url,
                       char name[UCFS_NAME_MAX + 1]);

/* May the user write it, its body included? Sets errno if not. */
bool object_writable(const struct object *object);

/* Is this a proxy's or our own working file, whatever URL it seems to have? */
bool is_working_file(const char *name);

/* The object is valid during the call only. */
typedef enum status object_visitor(void *context, const struct object *object);

/* Visits every object that the user may read. Returns the worst status met. */
enum status objects_walk(int root, object_visitor *visit, void *context);

/* The same for every pinned file, each by itself. If it has no URL, `url` is "". */
enum status objects_walk_pinned(int root, object_visitor *visit, void *context);

/*
 * Visits every object that has one of the URLs, in any spelling, and complains about each URL
 * that has none. Proxies' files can only be found by a walk, which is made at most once.
 */
enum status objects_find(int root, char **urls, int count, object_visitor *visit, void *context);

#endif
