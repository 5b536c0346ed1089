/* ucfs rm. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "object.h"
#include "text.h"
#include "volume.h"

struct purge {
    struct url_filter filter;
    bool dry_run, verbose;
    unsigned long objects;
    double bytes;
};

static bool remove_name(int directory, const char *name)
{
    return !unlinkat(directory, name, 0) || errno == ENOENT;
}

/* The header goes first, as in htcacheclean: Apache never looks at a body that has none. */
static bool remove_files(const struct object *object)
{
    return remove_name(object->directory, object->name) &&
           (!*object->body || remove_name(object->directory, object->body));
}

static enum status purge_object(void *context, const struct object *object)
{
    struct purge *purge = context;

    if (!url_matches(object->url, &purge->filter))
        return STATUS_OK;
    if (!object_writable(object) || faccessat(object->directory, ".", W_OK, AT_EACCESS) ||
        (!purge->dry_run && !remove_files(object)))
        return errno == ENOENT ? STATUS_OK
                               : complain("cannot remove %s: %s", object->url, strerror(errno));

    purge->objects++;
    purge->bytes += (double)(object->stat.st_size + object->body_size);
    if (purge->verbose) {
        put_text(stdout, object->url, SYNTAX_PLAIN);
        putchar('\n');
    }
    return STATUS_OK;
}

static enum status rm(const struct arguments *arguments)
{
    const char *const *option = arguments->option;
    struct purge purge = {
        .filter = {.host = option['H'], .prefix = option['p']},
        .dry_run = option['n'],
        .verbose = option['n'] || option['v'],
    };
    bool filtered = option['H'] || option['p'];

    if (filtered == (arguments->count > 0)) {
        complain("give either URLs, or --prefix or --host; see 'ucfs rm --help'");
        return STATUS_USAGE;
    }
    if (!url_filter_check(&purge.filter) || !urls_check(arguments->operands, arguments->count))
        return STATUS_USAGE;

    int root = volume_open(arguments->mount);
    if (root < 0)
        return STATUS_FAILED;

    enum status status =
        filtered ? objects_walk(root, purge_object, &purge)
                 : objects_find(root, arguments->operands, arguments->count, purge_object, &purge);
    if (filtered || purge.dry_run) {
        fflush(stdout);
        fprintf(stderr, "%s %lu object%s, %s\n", purge.dry_run ? "would remove" : "removed",
                purge.objects, purge.objects == 1 ? "" : "s", in_bytes(purge.bytes).text);
    }
    return status;
}

const struct command rm_command = {
    .name = "rm",
    .synopsis = "MOUNT URL... | --prefix PREFIX | --host HOST",
    .summary = "Purge objects, the proxies' own files included",
    .help = "You must be able to write each file. A running proxy takes the loss as a miss, but\n"
            "may go on serving a copy from its own memory.\n\n"
            "  -p, --prefix PREFIX   every URL that starts like this\n"
            "  -H, --host HOST       every object of this host\n"
            "  -n, --dry-run         list what would go, and remove nothing\n"
            "  -v, --verbose         list what goes\n\n"
            "Examples:\n"
            "  ucfs rm /cache http://example.com/logo.png\n"
            "  ucfs rm /cache --prefix http://example.com/old/ --dry-run\n",
    .options = (const struct option[]){{"prefix", required_argument, NULL, 'p'},
                                       {"host", required_argument, NULL, 'H'},
                                       {"dry-run", no_argument, NULL, 'n'},
                                       {"verbose", no_argument, NULL, 'v'},
                                       {0}},
    .max_operands = INT_MAX,
    .run = rm,
};
