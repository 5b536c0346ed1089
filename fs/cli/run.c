/* ucfs run: becomes a command that has the preload library loaded. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "text.h"

#define LIBRARY "libucfs-preload.so"
#define INSTALLED UCFS_FULL_LIBDIR "/" LIBRARY
#define SEPARATORS " :" /* of LD_PRELOAD, which has no way to quote them */

/* Trees that can be anywhere: a build, and an installation that was moved or is under DESTDIR. */
static const struct layout {
    const char *programs, *library;
} layouts[] = {
    {"/fs/cli", "/fs/preload/" LIBRARY},
    {"/" UCFS_BINDIR, "/" UCFS_LIBDIR "/" LIBRARY},
};

/*
 * Where the library belongs in the tree that holds this program. False for a stray copy of the
 * program, since what lies around that may be another user's.
 */
static bool path_in_own_tree(char path[PATH_MAX])
{
    if (!realpath("/proc/self/exe", path))
        return false;

    char *end = strrchr(path, '/');

    *end = '\0';
    for (size_t i = 0; i < sizeof(layouts) / sizeof(*layouts); i++) {
        ssize_t top = (end - path) - (ssize_t)strlen(layouts[i].programs);

        if (top >= 0 && !strcmp(path + top, layouts[i].programs))
            return snprintf(path + top, PATH_MAX - top, "%s", layouts[i].library) < PATH_MAX - top;
    }
    return false;
}

/* Returns `own`, filled in, or the installed path. Complains if NULL. */
static const char *find_library(char own[PATH_MAX])
{
    bool in_tree = path_in_own_tree(own);

    if (in_tree && !access(own, R_OK))
        return own;

    int error = errno;

    if (!access(INSTALLED, R_OK))
        return INSTALLED;
    complain("cannot read %s: %s; build or install it", in_tree ? own : INSTALLED,
             strerror(in_tree ? error : errno));
    return NULL;
}

/* A copy in any directory counts: two in one process would each take the other's calls. */
static bool lists_library(const char *list)
{
    char *copy = must(strdup(list)), *rest = copy;
    bool found = false;

    while (rest && !found)
        found = !strcmp(basename(strsep(&rest, SEPARATORS)), LIBRARY);
    free(copy);
    return found;
}

/* Ours goes last, so that the libraries already listed still see every call. */
static enum status add_library(const char *list)
{
    char own[PATH_MAX], *longer;
    const char *library = find_library(own);

    if (!library)
        return STATUS_FAILED;
    if (strpbrk(library, SEPARATORS))
        return complain("LD_PRELOAD cannot hold '%s'; move UCFS to a path with no space or colon",
                        library);
    if (asprintf(&longer, "%s%s%s", list, *list ? ":" : "", library) < 0)
        return complain("out of memory");

    int failed = setenv("LD_PRELOAD", longer, 1);

    free(longer);
    return failed ? complain("out of memory") : STATUS_OK;
}

static enum status run(const struct arguments *arguments)
{
    const char *list = getenv("LD_PRELOAD") ?: "";

    if (!lists_library(list) && add_library(list) != STATUS_OK)
        return STATUS_FAILED;
    execvp(arguments->operands[0], arguments->operands);

    int error = errno;

    complain("cannot run '%s': %s", arguments->operands[0], strerror(error));
    return error == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_RUN;
}

const struct command run_command = {
    .name = "run",
    .synopsis = "[--] COMMAND [ARGUMENT...]",
    .summary = "Run a program that reaches UCFS mounts without going through FUSE",
    .help = "Adds " LIBRARY " to LD_PRELOAD, and becomes COMMAND. The library finds\n"
            "the mounts by itself. The exit status is COMMAND's, or 126 if it cannot be run,\n"
            "or 127 if it is not found.\n\n"
            "Examples:\n"
            "  ucfs run squid -N\n"
            "  ucfs run nginx -g 'daemon off;'\n",
    .takes_command = true,
    .min_operands = 1,
    .max_operands = INT_MAX,
    .run = run,
};
