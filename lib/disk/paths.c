/* Lists of devices, as users write them. */
#include <sys/stat.h>
#include <unistd.h>

#include "base/base.h"
#include "base/report.h"
#include "disk/file_device.h"

bool path_same_device(const char *a, const char *b)
{
    struct stat first, second;

    if (stat(a, &first) || stat(b, &second))
        return false;
    if (S_ISBLK(first.st_mode) && S_ISBLK(second.st_mode))
        return first.st_rdev == second.st_rdev;
    return first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

static bool exists(const char *text, size_t length)
{
    char *path = must_copy_text(text, length);
    bool found = access(path, F_OK) == 0;

    free(path);
    return found;
}

/* The longest start of `text` that exists. Failing that, all up to the next absolute path. */
static size_t first_path_length(const char *text)
{
    for (size_t length = strlen(text); length; length--)
        if ((!text[length] || text[length] == ':') && exists(text, length))
            return length;

    const char *next = text[0] == '/' ? strstr(text, ":/") : strchr(text, ':');
    return next ? (size_t)(next - text) : strlen(text);
}

int path_list_split(const char *text, struct path_list *list, struct ucfs_error *error)
{
    list->count = 0;
    do {
        size_t length = first_path_length(text);

        if (!length)
            return FAIL(error, -EINVAL, "a device's name is empty; write DEVICE[:DEVICE...]");
        if (list->count == UCFS_DEVICES_MAX)
            return FAIL(error, -E2BIG, "too many devices; a volume has at most %d",
                        UCFS_DEVICES_MAX);

        char *path = must_copy_text(text, length);
        list->paths[list->count++] = path;
        for (size_t i = 0; i + 1 < list->count; i++)
            if (path_same_device(list->paths[i], path))
                return FAIL(error, -EINVAL, "%s is named twice; name each device once", path);
        text += length;
    } while (*text++);
    return 0;
}

void path_list_free(struct path_list *list)
{
    while (list->count)
        free(list->paths[--list->count]);
}
