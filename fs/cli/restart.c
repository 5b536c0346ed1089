/* ucfs restart: asks for a new daemon on the same mount. The daemon checks the options. */
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <mntent.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "text.h"
#include "ucfs_restart.h"
#include "volume.h"

#define STATE "state="

/* ---- The request --------------------------------------------------------------------------- */

static bool append(struct restart_call *call, const char *text, size_t length)
{
    size_t used = strlen(call->text);

    if (length >= sizeof(call->text) - used) {
        complain("the options are too long; the limit is %zu bytes", sizeof(call->text) - 1);
        return false;
    }
    *(char *)mempcpy(call->text + used, text, length) = '\0';
    return true;
}

static bool append_working_directory(struct restart_call *call)
{
    char path[PATH_MAX];

    if (!getcwd(path, sizeof(path)) || strpbrk(path, ",\"")) {
        complain("the working directory cannot be put in an option; give " STATE " a full path");
        return false;
    }
    return append(call, path, strlen(path)) && (!path[1] || append(call, "/", 1));
}

/* The daemon does not know our working directory, so a relative state= is made absolute. */
static bool compose(struct restart_call *call, const char *options)
{
    while (*options) {
        if (!strncmp(options, STATE, strlen(STATE))) {
            options += strlen(STATE);
            if (!append(call, STATE, strlen(STATE)) ||
                (*options && !strchr("/,", *options) && !append_working_directory(call)))
                return false;
        }

        size_t length = strcspn(options, ",");

        length += options[length] == ',';
        if (!append(call, options, length))
            return false;
        options += length;
    }
    return true;
}

/* ---- Root on a user's mount ---------------------------------------------------------------- */

/* As the mount table has it. Unlike realpath(), this never asks the mount itself. */
static bool resolve(const char *mount, char path[PATH_MAX])
{
    int file = open(mount, O_PATH | O_CLOEXEC);
    char link[32];

    if (file < 0)
        return false;
    snprintf(link, sizeof(link), "/proc/self/fd/%d", file);

    ssize_t length = readlink(link, path, PATH_MAX - 1);

    close(file);
    path[length > 0 ? length : 0] = '\0';
    return length > 0;
}

static bool read_id(const struct mntent *entry, const char *name, id_t *id)
{
    const char *option = hasmntopt(entry, name);

    if (!option || option[strlen(name)] != '=')
        return false;
    *id = (id_t)strtoul(option + strlen(name) + 1, NULL, 10);
    return true;
}

static bool find_owner(const char *mount, id_t *user, id_t *group)
{
    char path[PATH_MAX], line[4 * PATH_MAX];
    FILE *table = resolve(mount, path) ? setmntent("/proc/self/mounts", "re") : NULL;
    struct mntent entry;
    bool found = false;

    if (!table)
        return false;
    while (getmntent_r(table, &entry, line, sizeof(line)))
        if (!strcmp(entry.mnt_dir, path)) /* the last one is on top */
            found =
                (!strcmp(entry.mnt_type, "fuse.ucfs") || !strcmp(entry.mnt_type, "fuseblk.ucfs")) &&
                read_id(&entry, "user_id", user) && read_id(&entry, "group_id", group);
    endmntent(table);
    return found;
}

/* Without allow_other, the kernel lets nobody but the owner into a mount, not even root. */
static bool become_owner_if_refused(const char *mount)
{
    id_t user, group;

    if (geteuid() != 0 || getxattr(mount, XATTR_STATS, NULL, 0) >= 0 || errno != EACCES ||
        !find_owner(mount, &user, &group))
        return true;
    if (!setgroups(0, NULL) && !setresgid(group, group, group) && !setresuid(user, user, user))
        return true;
    complain("cannot become user %u, who mounted %s: %s; run this as that user", user, mount,
             strerror(errno));
    return false;
}

/* ---- The command --------------------------------------------------------------------------- */

static enum status explain(const char *mount, int error)
{
    if (error == ENOTTY)
        return complain("the daemon of %s is too old to restart; unmount and mount it once", mount);
    if (error == ENOTCONN || error == ECONNABORTED)
        return complain("the daemon that served %s has died; mount the volume again", mount);
    return complain("cannot restart %s: %s", mount, strerror(error));
}

static enum status restart(const struct arguments *arguments)
{
    struct restart_call call = {0};

    if (!compose(&call, arguments->option['o'] ?: ""))
        return STATUS_USAGE;
    if (!become_owner_if_refused(arguments->mount))
        return STATUS_FAILED;

    int root = volume_open(arguments->mount);
    if (root < 0)
        return STATUS_FAILED;

    int error = ioctl(root, UCFS_IOC_RESTART, &call) ? errno : 0;

    close(root);
    if (error)
        return explain(arguments->mount, error);
    call.text[sizeof(call.text) - 1] = '\0';
    if (*call.text)
        return complain("cannot restart %s: %s", arguments->mount, call.text);
    return STATUS_OK;
}

const struct command restart_command = {
    .name = "restart",
    .synopsis = "MOUNT [-o OPTIONS]",
    .summary = "Replace the daemon, to upgrade it or change its options",
    .help = "The volume stays mounted. Calls wait meanwhile, and nothing is lost. If the new\n"
            "daemon cannot start, the old one carries on. For root and the mount's owner.\n\n"
            "  -o, --options OPTIONS   those of mount.ucfs(8) to change, separated by commas\n\n"
            "Examples:\n"
            "  ucfs restart /cache\n"
            "  ucfs restart /cache -o mem=2G,commit=10\n",
    .options = (const struct option[]){{"options", required_argument, NULL, 'o'}, {0}},
    .run = restart,
};
