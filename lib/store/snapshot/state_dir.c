/* Where the snapshot lives. */
#include <fcntl.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "store/snapshot/private.h"

#define LOCK_WAIT_MS 1000 /* for a killed daemon to finish dying */
#define NAME_ROOM 32      /* for the names of the files in it */

static int default_directory(const struct snapshot *snapshot, char *path, size_t size)
{
    const char *state_home = secure_getenv("XDG_STATE_HOME");
    const char *home = secure_getenv("HOME");
    char uuid[UUID_STR_LEN];

    uuid_unparse_lower(snapshot->env->super.uuid, uuid);
    if (geteuid() == 0)
        return snprintf(path, size, "/var/lib/ucfs/%s", uuid);
    if (state_home && state_home[0] == '/')
        return snprintf(path, size, "%s/ucfs/%s", state_home, uuid);
    if (!home || home[0] != '/') {
        const struct passwd *user = getpwuid(geteuid());

        home = user ? user->pw_dir : "/nonexistent";
    }
    return snprintf(path, size, "%s/.local/state/ucfs/%s", home, uuid);
}

/* Absolute, because a daemon changes its directory. */
static bool choose_directory(const struct snapshot *snapshot, char *path, size_t size)
{
    const char *given = snapshot->env->config.state;
    char here[PATH_MAX];
    int length;

    if (!given[0])
        length = default_directory(snapshot, path, size);
    else if (given[0] != '/' && getcwd(here, sizeof(here)))
        length = snprintf(path, size, "%s/%s", here, given);
    else
        length = snprintf(path, size, "%s", given);
    return length > 0 && (size_t)length < size;
}

/* The names in a cache say what people browsed, so the last directory is private. */
static void make_directories(char *path)
{
    for (char *slash = strchr(path + 1, '/'); slash && slash[1]; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(path, 0755);
        *slash = '/';
    }
    mkdir(path, 0700);
}

int state_directory_lock(struct snapshot *snapshot)
{
    if (!snapshot->env->config.read_only)
        make_directories(snapshot->directory);
    if (snapshot->directory_lock >= 0)
        close(snapshot->directory_lock);
    snapshot->directory_lock = open(snapshot->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (snapshot->directory_lock < 0)
        return -errno;
    for (int waited = 0; flock(snapshot->directory_lock, LOCK_EX | LOCK_NB); waited += 10) {
        if (errno != EWOULDBLOCK)
            break;
        if (waited >= LOCK_WAIT_MS)
            return -EBUSY;
        usleep(10000);
    }
    return 0;
}

int snapshot_locate(struct snapshot *snapshot, struct ucfs_error *error)
{
    char *path = snapshot->directory;

    if (!choose_directory(snapshot, path, sizeof(snapshot->directory) - NAME_ROOM))
        return FAIL(error, -ENAMETOOLONG, "the state directory's path is too long; set state=DIR");

    int err = state_directory_lock(snapshot);
    if (err == -EBUSY)
        return FAIL(error, err, "state directory %s is in use by another volume; set state=DIR",
                    path);
    if (err == -ENOTDIR || err == -ENAMETOOLONG || err == -ELOOP)
        return FAIL(error, err, "state directory %s: %s; set state= to a directory", path,
                    strerror(-err));
    return 0;
}

void snapshot_path(const struct snapshot *snapshot, const char *suffix, char path[PATH_MAX])
{
    int length = snprintf(path, PATH_MAX, "%s/" SNAPSHOT_FILE "%s", snapshot->directory, suffix);

    ASSERT(length < PATH_MAX);
}
