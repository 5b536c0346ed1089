#include "block.h"

#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* sysfs writes the slash of a name such as cciss/c0d0 as "!". */
static void name_node(const char *directory, char *node, size_t size)
{
    snprintf(node, size, "/dev%s", strrchr(directory, '/'));
    for (char *mark = node; (mark = strchr(mark, '!'));)
        *mark = '/';
}

static bool find_holder(const char *directory, const char *holders, struct block_device *device)
{
    char pattern[PATH_MAX];
    glob_t found = {0};

    snprintf(pattern, sizeof(pattern), "%s/%s/*", directory, holders);
    if (glob(pattern, 0, NULL, &found) == 0)
        name_node(found.gl_pathv[0], device->holder, sizeof(device->holder));
    globfree(&found);
    return device->holder[0] != '\0';
}

static bool is_partition(const char *directory)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/partition", directory);
    return access(path, F_OK) == 0;
}

static bool read_setting(const char *directory, const char *name, char value[PATH_MAX])
{
    snprintf(value, PATH_MAX, "%s/%s", directory, name);

    FILE *file = fopen(value, "re");

    if (!file)
        return false;

    bool found = fgets(value, PATH_MAX, file);

    fclose(file);
    value[strcspn(value, "\n")] = '\0';
    return found;
}

/* A mount makes one when an old mount still holds the device itself. */
static bool is_alias(const char *directory)
{
    char value[PATH_MAX];
    struct stat status;

    return read_setting(directory, "loop/offset", value) && strcmp(value, "0") == 0 &&
           read_setting(directory, "loop/backing_file", value) && stat(value, &status) == 0 &&
           S_ISBLK(status.st_mode);
}

void block_describe(const char *directory, struct block_device *device)
{
    name_node(directory, device->path, sizeof(device->path));
    device->is_alias = is_alias(directory);
    device->holder[0] = '\0';
    if (!find_holder(directory, "holders", device) && is_partition(directory))
        find_holder(directory, "../holders", device);
}

bool block_has_holder(const char *path)
{
    struct block_device device;
    struct stat status;
    char directory[64];

    if (stat(path, &status) < 0 || !S_ISBLK(status.st_mode))
        return false;
    snprintf(directory, sizeof(directory), "/sys/dev/block/%u:%u", major(status.st_rdev),
             minor(status.st_rdev));
    block_describe(directory, &device);
    return device.holder[0] != '\0';
}
