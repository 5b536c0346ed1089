#include "walk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "text.h"
#include "volume.h"

#define DEPTH_MAX 64 /* each level holds a descriptor; Apache goes deepest, to 42 */

struct level {
    DIR *entries;
    size_t length; /* of its path */
};

struct descent {
    const struct walker *walker;
    char path[PATH_MAX]; /* of the current entry */
    struct level levels[DEPTH_MAX];
    int depth;
};

bool is_gone_or_denied(int error)
{
    return error == ENOENT || error == ESTALE || error == EACCES || error == ENOTDIR ||
           error == ELOOP || error == EXDEV;
}

static enum status enter(struct descent *descent, int parent, const char *name)
{
    if (descent->depth == DEPTH_MAX)
        return complain("skipped /%s: more than %d directories deep", descent->path, DEPTH_MAX);

    int directory = open_beneath(parent, name, O_DIRECTORY);
    if (directory < 0)
        return is_gone_or_denied(errno)
                   ? STATUS_OK
                   : complain("cannot open /%s: %s", descent->path, strerror(errno));
    descent->levels[descent->depth++] =
        (struct level){must(fdopendir(directory)), strlen(descent->path)};
    return STATUS_OK;
}

static enum status step(struct descent *descent)
{
    const struct level *level = &descent->levels[descent->depth - 1];
    const struct walker *walker = descent->walker;
    char *end = descent->path + level->length;
    int room = PATH_MAX - (int)level->length;

    *end = '\0';
    errno = 0;

    const struct dirent *entry = readdir(level->entries);
    if (!entry) {
        int error = errno;

        closedir(level->entries);
        descent->depth--;
        return !error || is_gone_or_denied(error)
                   ? STATUS_OK
                   : complain("cannot list /%s: %s", descent->path, strerror(error));
    }

    const char *name = entry->d_name;
    if (!strcmp(name, ".") || !strcmp(name, ".."))
        return STATUS_OK;
    if (snprintf(end, (size_t)room, "%s%s", level->length ? "/" : "", name) >= room)
        return complain("skipped /%s...: the path is too long", descent->path);
    if (entry->d_type == DT_DIR)
        return enter(descent, dirfd(level->entries), name);
    if (entry->d_type == DT_REG)
        return walker->file(walker->context, dirfd(level->entries), name, descent->path);
    return STATUS_OK;
}

enum status walk(int root, const struct walker *walker)
{
    struct descent descent = {.walker = walker};
    enum status status = enter(&descent, root, "");

    while (descent.depth)
        status = worse(status, step(&descent));
    return status;
}
