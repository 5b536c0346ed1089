/* A plug-in that uses libucfs, for host.c. */
#include <stdbool.h>
#include <ucfs.h>

int plugin_run(const char *device, const char *options, bool leave_open);

int plugin_run(const char *device, const char *options, bool leave_open)
{
    struct ucfs *volume;
    int err = ucfs_open(device, options, NULL, &volume, NULL);

    if (!err)
        err = ucfs_put(volume, "http://example.com/", "stored", 6, 0);
    return err || leave_open ? err : ucfs_close(volume);
}
