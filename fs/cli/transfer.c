/* ucfs put and ucfs get. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "object.h"
#include "text.h"
#include "volume.h"

static enum status copy(int from, const char *source, int to, const char *target)
{
    static char buffer[1 << 20];
    ssize_t got;

    while ((got = read(from, buffer, sizeof(buffer))) > 0) {
        for (ssize_t done = 0, wrote; done < got; done += wrote) {
            wrote = write(to, buffer + done, (size_t)(got - done));
            if (wrote < 0)
                return complain("cannot write %s: %s", target, strerror(errno));
        }
    }
    return got ? complain("cannot read %s: %s", source, strerror(errno)) : STATUS_OK;
}

/* The FILE operand, or NULL for a standard stream. */
static const char *file_operand(const struct arguments *arguments)
{
    return arguments->count > 1 && strcmp(arguments->operands[1], "-") != 0 ? arguments->operands[1]
                                                                            : NULL;
}

/* ---- put ----------------------------------------------------------------------------------- */

/* The unfinished file. Complete before the signal handler is installed, and constant after. */
static struct {
    int root;
    char name[32];
} temporary;

static void remove_temporary_and_die(int number)
{
    unlinkat(temporary.root, temporary.name, 0);
    signal(number, SIG_DFL);
    raise(number);
}

static int create_temporary(int root)
{
    static const int fatal[] = {SIGHUP, SIGINT, SIGQUIT, SIGPIPE, SIGTERM, SIGXFSZ};
    uint64_t unique;

    if (getrandom(&unique, sizeof(unique), 0) < 0)
        return -1;
    temporary.root = root;
    snprintf(temporary.name, sizeof(temporary.name), "%s%016" PRIx64, PUT_PREFIX, unique);
    for (size_t i = 0; i < sizeof(fatal) / sizeof(*fatal); i++)
        if (signal(fatal[i], remove_temporary_and_die) == SIG_IGN)
            signal(fatal[i], SIG_IGN); /* as under nohup */
    return openat(root, temporary.name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
}

/* A rename asks only for the right to write the directory. Ask for the file's too, and keep it. */
static enum status prepare_to_replace(int root, const char *name, const char *url, int file)
{
    struct stat old;

    if (fstatat(root, name, &old, AT_SYMLINK_NOFOLLOW) || !S_ISREG(old.st_mode))
        return STATUS_OK;
    if (faccessat(root, name, W_OK, AT_EACCESS) && errno != ENOENT)
        return complain("cannot replace %s: %s", url, strerror(errno));
    if ((fchown(file, old.st_uid, old.st_gid) && errno != EPERM) ||
        fchmod(file, old.st_mode & 0777))
        return complain("cannot keep the owner and mode of %s: %s", url, strerror(errno));
    return STATUS_OK;
}

static bool set_attribute(int file, const char *name, const char *value)
{
    return !fsetxattr(file, name, value, strlen(value), 0);
}

static enum status store(const struct arguments *arguments, int root, int input, int file)
{
    const char *url = arguments->operands[0];
    char name[UCFS_NAME_MAX + 1];

    ucfs_url_to_name(url, name);
    if ((strstr(name, "%%") && !set_attribute(file, XATTR_URL, url)) ||
        (arguments->option['p'] && !set_attribute(file, XATTR_PIN, "1")) ||
        (arguments->option['m'] && !set_attribute(file, "user.ucfs.nomem", "1")))
        return complain("cannot set the attributes of %s: %s", url, strerror(errno));

    enum status status = prepare_to_replace(root, name, url, file);
    if (status == STATUS_OK)
        status = copy(input, file_operand(arguments) ?: "standard input", file, url);
    if (status != STATUS_OK)
        return status;
    if (renameat(root, temporary.name, root, name))
        return complain("cannot store %s: %s", url, strerror(errno));
    if (arguments->option['s'] && fsync(file))
        return complain("cannot commit %s: %s", url, strerror(errno));
    return STATUS_OK;
}

static enum status put(const struct arguments *arguments)
{
    const char *source = file_operand(arguments);

    if (!url_check(arguments->operands[0]))
        return STATUS_USAGE;

    int root = volume_open(arguments->mount);
    if (root < 0)
        return STATUS_FAILED;

    int input = source ? open(source, O_RDONLY | O_CLOEXEC) : STDIN_FILENO;
    if (input < 0)
        return complain("cannot open %s: %s", source, strerror(errno));

    int file = create_temporary(root);
    if (file < 0)
        return complain("cannot create a file in %s: %s", arguments->mount, strerror(errno));

    enum status status = store(arguments, root, input, file);
    if (status != STATUS_OK)
        unlinkat(root, temporary.name, 0);
    return status;
}

const struct command put_command = {
    .name = "put",
    .synopsis = "MOUNT URL [FILE]",
    .summary = "Store a file, or standard input, under a URL",
    .help = "Readers see the old object or the whole new one, never a part.\n\n"
            "  -p, --pin     never evict it\n"
            "  -m, --nomem   keep it out of the RAM cache\n"
            "  -s, --sync    return only once it is on disk\n\n"
            "Examples:\n"
            "  ucfs put /cache http://example.com/logo.png logo.png\n"
            "  echo hello | ucfs put --pin /cache http://example.com/hello\n",
    .options = (const struct option[]){{"pin", no_argument, NULL, 'p'},
                                       {"nomem", no_argument, NULL, 'm'},
                                       {"sync", no_argument, NULL, 's'},
                                       {0}},
    .min_operands = 1,
    .max_operands = 2,
    .run = put,
};

/* ---- get ----------------------------------------------------------------------------------- */

static enum status save(const struct object *object, const char *target)
{
    struct stat old;

    if (!stat(target, &old) && old.st_dev == object->stat.st_dev &&
        old.st_ino == object->stat.st_ino)
        return complain("%s is the object itself; name another file", target);

    int output = open(target, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    if (output < 0)
        return complain("cannot create %s: %s", target, strerror(errno));

    enum status status = copy(object->file, object->url, output, target);
    if (close(output) && status == STATUS_OK)
        return complain("cannot write %s: %s", target, strerror(errno));
    return status;
}

static enum status get(const struct arguments *arguments)
{
    const char *url = arguments->operands[0], *target = file_operand(arguments);
    char name[UCFS_NAME_MAX + 1];
    struct object object;

    if (!url_check(url))
        return STATUS_USAGE;

    int root = volume_open(arguments->mount);
    if (root < 0)
        return STATUS_FAILED;
    if (object_open_named(&object, root, url, name))
        return target ? save(&object, target)
                      : copy(object.file, url, STDOUT_FILENO, "standard output");
    if (errno != ENOENT && errno != EACCES)
        return complain("cannot read %s: %s", url, strerror(errno));
    complain("%s is not cached, or you may not read it; a proxy's file is in 'ucfs ls -l'", url);
    return STATUS_NOT_CACHED;
}

const struct command get_command = {
    .name = "get",
    .synopsis = "MOUNT URL [FILE]",
    .summary = "Copy an object to standard output, or to a file",
    .help = "It finds what 'ucfs put' or the library stored. A proxy's own files are in that\n"
            "proxy's format: ask the proxy. The exit status of a miss is 3.\n\n"
            "Examples:\n"
            "  ucfs get /cache http://example.com/hello\n"
            "  ucfs get /cache http://example.com/logo.png logo.png\n",
    .min_operands = 1,
    .max_operands = 2,
    .run = get,
};
