#include "replay/meter.h"

#include <jansson.h>
#include <limits.h>
#include <linux/limits.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

#include "stores/io.h"
#include "workload/util.h"

enum {
    SECTOR = 512
};

static void sysfs_path(dev_t device, const char *file, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "/sys/dev/block/%u:%u/%s", major(device), minor(device), file);
}

char *device_name(dev_t device)
{
    char link[PATH_MAX], path[PATH_MAX];

    sysfs_path(device, "", link);
    return must_have(strdup(realpath(link, path) ? strrchr(path, '/') + 1 : "?"));
}

/* The fields are described in the kernel's Documentation/block/stat.rst. */
static bool add_traffic(dev_t device, struct traffic *sum)
{
    char path[PATH_MAX], line[512];
    uint64_t fields[7];

    sysfs_path(device, "stat", path);

    FILE *file = fopen(path, "re");

    if (!file)
        return false;

    char *next = fgets(line, sizeof line, file);

    fclose(file);
    if (!next)
        return false;
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        fields[i] = strtoull(next, &next, 10);
    sum->reads += fields[0];
    sum->bytes_read += fields[2] * SECTOR;
    sum->writes += fields[4];
    sum->bytes_written += fields[6] * SECTOR;
    return true;
}

static struct traffic traffic_so_far(const struct meter *meter)
{
    struct traffic sum = {0};

    for (size_t i = 0; i < meter->device_count; i++)
        add_traffic(meter->devices[i], &sum);
    return sum;
}

static bool watch_device(struct meter *meter, const char *path)
{
    struct stat status;

    if (!path || stat(path, &status) != 0)
        return false;

    dev_t device = S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev;

    for (size_t i = 0; i < meter->device_count; i++)
        if (meter->devices[i] == device)
            return true;
    if (meter->device_count == METER_DEVICES_MAX || !add_traffic(device, &(struct traffic){0}))
        return false;
    meter->devices[meter->device_count++] = device;
    return true;
}

/* The statistics of the UCFS mount that `path` is in, or NULL. */
static json_t *mount_stats(const char *path)
{
    char root[PATH_MAX], text[XATTR_SIZE_MAX];

    if (!find_ucfs_root(path, root))
        return NULL;

    ssize_t size = getxattr(root, "user.ucfs.stats", text, sizeof text);

    return size > 0 ? json_loadb(text, (size_t)size, 0, NULL) : NULL;
}

bool meter_watch(struct meter *meter, const char *path)
{
    json_t *stats = mount_stats(path);

    if (!stats)
        return watch_device(meter, path);

    const json_t *devices = json_object_get(stats, "devices");
    const char *uuid = json_string_value(json_object_get(stats, "uuid"));
    char state[PATH_MAX];
    bool found = false;

    for (size_t i = 0; i < json_array_size(devices); i++)
        found |= watch_device(
            meter, json_string_value(json_object_get(json_array_get(devices, i), "path")));
    snprintf(state, sizeof state, "/var/lib/ucfs/%s", uuid ? uuid : "none");
    meter->misses_snapshot |= !watch_device(meter, state);
    json_decref(stats);
    return found;
}

/* From a file of lines such as "Cached:   12 kB". */
static int64_t proc_bytes(const char *path, const char *label)
{
    FILE *file = fopen(path, "re");
    char line[256];
    int64_t bytes = 0;

    if (!file)
        return 0;
    while (fgets(line, sizeof line, file))
        if (strncmp(line, label, strlen(label)) == 0)
            bytes = strtoll(line + strlen(label), NULL, 10) * (int64_t)KIB;
    fclose(file);
    return bytes;
}

static int64_t kernel_cache(void)
{
    return proc_bytes("/proc/meminfo", "Buffers:") + proc_bytes("/proc/meminfo", "Cached:") +
           proc_bytes("/proc/meminfo", "SReclaimable:") - proc_bytes("/proc/meminfo", "Shmem:");
}

/* Makes the peak start again from the present size, without what earlier runs have freed. */
static void reset_peak_memory(void)
{
    FILE *file = fopen("/proc/self/clear_refs", "we");

    malloc_trim(0);
    if (file) {
        fputs("5", file);
        fclose(file);
    }
}

void meter_start(struct meter *meter)
{
    reset_peak_memory();
    meter->memory = proc_bytes("/proc/self/status", "VmRSS:");
    meter->kernel_cache = kernel_cache();
    meter->traffic = traffic_so_far(meter);
    meter->elapsed_ns = now_ns();
}

void meter_stop(struct meter *meter, const char *directory)
{
    meter->elapsed_ns = now_ns() - meter->elapsed_ns;

    struct traffic before = meter->traffic, after = traffic_so_far(meter);
    json_t *stats = mount_stats(directory);

    meter->traffic = (struct traffic){
        .reads = after.reads - before.reads,
        .writes = after.writes - before.writes,
        .bytes_read = after.bytes_read - before.bytes_read,
        .bytes_written = after.bytes_written - before.bytes_written,
    };
    meter->kernel_cache = kernel_cache() - meter->kernel_cache;
    meter->memory = proc_bytes("/proc/self/status", "VmHWM:") - meter->memory +
                    json_integer_value(json_object_get(stats, "mem_bytes")) +
                    json_integer_value(json_object_get(stats, "index_bytes"));
    json_decref(stats);
}
