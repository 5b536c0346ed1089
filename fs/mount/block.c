#include "block.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define DIRECTORY_SIZE 64 /* for a device's directory in sysfs, by number */
#define DEPTH_MAX 8       /* devices that are built on each other */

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

/* What a loop device shows from its start. */
static bool read_backing(const char *directory, char path[PATH_MAX])
{
    return read_setting(directory, "loop/offset", path) && strcmp(path, "0") == 0 &&
           read_setting(directory, "loop/backing_file", path) && access(path, F_OK) == 0;
}

/* A mount makes one when an old mount still holds the device itself. */
static bool is_alias(const char *directory)
{
    char backing[PATH_MAX];

    return read_backing(directory, backing) && block_is_device(backing);
}

void block_describe(const char *directory, struct block_device *device)
{
    name_node(directory, device->path, sizeof(device->path));
    device->is_alias = is_alias(directory);
    device->holder[0] = '\0';
    if (!find_holder(directory, "holders", device) && is_partition(directory))
        find_holder(directory, "../holders", device);
}

static bool find_directory(const struct stat *status, char directory[DIRECTORY_SIZE])
{
    snprintf(directory, DIRECTORY_SIZE, "/sys/dev/block/%u:%u", major(status->st_rdev),
             minor(status->st_rdev));
    return S_ISBLK(status->st_mode);
}

bool block_is_device(const char *path)
{
    struct stat status;

    return stat(path, &status) == 0 && S_ISBLK(status.st_mode);
}

bool block_has_holder(const char *path)
{
    struct block_device device;
    struct stat status;
    char directory[DIRECTORY_SIZE];

    if (stat(path, &status) < 0 || !find_directory(&status, directory))
        return false;
    block_describe(directory, &device);
    return device.holder[0] != '\0';
}

/* `name` is as in sysfs. The partitions of a holder count too. */
static bool supports(const char *directory, const char *name, int depth)
{
    char path[PATH_MAX];
    glob_t found = {0};
    bool result = false;

    snprintf(path, sizeof(path), "%s/%sholders/*", directory,
             is_partition(directory) ? "{,../}" : "");
    glob(path, GLOB_BRACE, NULL, &found);
    for (size_t i = 0; !result && depth < DEPTH_MAX && i < found.gl_pathc; i++) {
        const char *holder = strrchr(found.gl_pathv[i], '/') + 1;

        snprintf(path, sizeof(path), "/sys/class/block/%s/%s", holder, name);
        result = strcmp(holder, name) == 0 || access(path, F_OK) == 0;
        *strrchr(path, '/') = '\0';
        result = result || supports(path, name, depth + 1);
    }
    globfree(&found);
    return result;
}

bool block_is_built_on(const char *upper, const char *lower)
{
    char directory[DIRECTORY_SIZE], real[PATH_MAX];
    struct stat status;

    return stat(upper, &status) == 0 && find_directory(&status, directory) &&
           realpath(directory, real) && stat(lower, &status) == 0 &&
           find_directory(&status, directory) && supports(directory, strrchr(real, '/') + 1, 0);
}

void block_beneath_loops(const char *path, char beneath[PATH_MAX])
{
    char directory[DIRECTORY_SIZE], backing[PATH_MAX];
    struct stat status;

    snprintf(beneath, PATH_MAX, "%s", path);
    for (int depth = 0; depth < DEPTH_MAX; depth++) {
        if (stat(beneath, &status) < 0 || !find_directory(&status, directory) ||
            !read_backing(directory, backing))
            return;
        memcpy(beneath, backing, strlen(backing) + 1);
    }
}

static bool stat_beneath_loops(const char *path, struct stat *status)
{
    char beneath[PATH_MAX];

    block_beneath_loops(path, beneath);
    return stat(beneath, status) == 0;
}

bool block_is_same(const char *one, const char *other)
{
    struct stat first, second;

    if (!stat_beneath_loops(one, &first) || !stat_beneath_loops(other, &second))
        return false;
    if (S_ISBLK(first.st_mode) && S_ISBLK(second.st_mode))
        return first.st_rdev == second.st_rdev;
    return first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}
