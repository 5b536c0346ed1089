#include "source.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "log.h"
#include "ucfs.h"

static bool could_be_device(const char *path, size_t length)
{
    char copy[PATH_MAX];
    struct stat status;

    snprintf(copy, sizeof(copy), "%.*s", (int)length, path);
    return stat(copy, &status) == 0 && !S_ISDIR(status.st_mode);
}

/* Paths may hold colons, so take the longest run that exists; failing that, the shortest. */
static size_t first_path_length(const char *list)
{
    for (size_t length = strlen(list); length > 0; length--)
        if ((list[length] == ':' || !list[length]) && could_be_device(list, length))
            return length;
    return strcspn(list, ":");
}

static int add_device(struct source *source, const char *directory, const char *path, size_t length)
{
    size_t used = strlen(source->devices);
    char *end = source->devices + used;
    size_t room = sizeof(source->devices) - used;
    size_t added = snprintf(end, room, "%s%s%s%.*s", used ? ":" : "", directory,
                            directory[0] ? "/" : "", (int)length, path);

    if (added >= room)
        return fail("the devices' paths are longer than %d bytes; use shorter ones", PATH_MAX - 1);
    if (!source->first[0] && could_be_device(path, length))
        snprintf(source->first, sizeof(source->first), "%s", end + (used > 0));
    return 0;
}

static int add_paths(struct source *source, const char *list)
{
    char here[PATH_MAX];

    if (!getcwd(here, sizeof(here)))
        here[0] = '\0';
    do {
        size_t length = first_path_length(list);

        if (length == 0)
            return fail("a device's name is empty; give DEVICE or DEVICE:DEVICE...");
        if (add_device(source, list[0] == '/' ? "" : here, list, length) < 0)
            return -1;
        list += length;
    } while (*list++);
    return 0;
}

int source_resolve(struct source *source, const char *argument)
{
    source->devices[0] = source->first[0] = '\0';
    return add_paths(source, argument);
}
