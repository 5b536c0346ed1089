#include "volume.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <linux/openat2.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "text.h"

/* cp -a cannot copy the computed attribute, but anyone can set one of that name elsewhere. */
static bool is_root(const char *path)
{
    struct statfs kind;

    if (statfs(path, &kind))
        return false;
    errno = ENODATA;
    return kind.f_type == FUSE_SUPER_MAGIC && getxattr(path, XATTR_STATS, NULL, 0) > 0;
}

static void explain_not_root(const char *mount)
{
    char *above = realpath(mount, NULL), *slash;
    bool inside = false;

    while (!inside && above && (slash = strrchr(above, '/')) && slash != above) {
        *slash = '\0';
        inside = is_root(above);
    }
    if (inside)
        complain("%s is inside a volume; give its mount point, %s", mount, above);
    else
        complain("no UCFS volume is mounted at %s; 'findmnt -t fuse.ucfs,fuseblk.ucfs' lists them",
                 mount);
    free(above);
}

int volume_open(const char *mount)
{
    int root = is_root(mount) ? open(mount, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;

    if (root >= 0)
        return root;
    if (errno == ENODATA || errno == ENOTSUP)
        explain_not_root(mount);
    else if (errno == ENOTCONN)
        complain("the daemon that served %s has died; mount the volume again", mount);
    else
        complain("cannot open %s: %s; give a UCFS mount point that you may read", mount,
                 strerror(errno));
    return -1;
}

int open_beneath(int directory, const char *path, int flags)
{
    struct open_how how = {
        .flags = (unsigned)flags | O_RDONLY | O_NONBLOCK | O_CLOEXEC, /* a FIFO must not block */
        .resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV,
    };

    return (int)syscall(SYS_openat2, directory, *path ? path : ".", &how, sizeof(how));
}

bool read_attribute(int file, const char *name, char *value, size_t size)
{
    ssize_t length = fgetxattr(file, name, value, size - 1);

    value[length > 0 ? length : 0] = '\0';
    return length >= 0;
}

bool collocate_with(int part, const char *page)
{
    char value[PATH_MAX + 1];

    if (strchr(page, '\n')) {
        errno = EINVAL; /* it would name two targets */
        return false;
    }
    snprintf(value, sizeof(value), "/%s", page);
    return !fsetxattr(part, XATTR_COLLOCATE, value, strlen(value), 0);
}

json_t *volume_report(const char *mount, const char *attribute)
{
    static char text[XATTR_SIZE_MAX + 1];
    json_t *report = NULL;
    json_error_t error;
    int root = volume_open(mount);

    if (root < 0)
        return NULL;
    if (!read_attribute(root, attribute, text, sizeof(text)))
        complain("cannot read %s of %s: %s", attribute, mount, strerror(errno));
    else if (!(report = json_loads(text, 0, &error)))
        complain("%s of %s is not JSON: %s", attribute, mount, error.text);
    close(root);
    return report;
}

double number_at(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);

    return json_is_true(value) ? 1 : json_number_value(value);
}

const char *string_at(const json_t *object, const char *key)
{
    const char *value = json_string_value(json_object_get(object, key));

    return value ? value : "";
}

const char *device_name(const json_t *device)
{
    return *string_at(device, "path") ? string_at(device, "path") : "(missing)";
}
