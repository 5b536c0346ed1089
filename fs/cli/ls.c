/* ucfs ls. */
#include <stdint.h>
#include <time.h>
#include <unistd.h>

#include "object.h"
#include "text.h"
#include "volume.h"

struct listing {
    struct url_filter filter;
    void (*print)(const struct object *object);
};

static void print_url(const struct object *object)
{
    fputs(*object->url ? "" : "/", stdout);
    put_text(stdout, *object->url ? object->url : object->path, SYNTAX_PLAIN);
    putchar('\n');
}

static void print_raw(const struct object *object)
{
    fputs(*object->url ? "" : "/", stdout);
    fputs(*object->url ? object->url : object->path, stdout);
    putchar('\0');
}

static void print_long(const struct object *object)
{
    char when[32] = "?";
    struct tm fields;

    if (localtime_r(&object->stat.st_mtime, &fields))
        strftime(when, sizeof(when), "%F %R", &fields);
    printf("%10jd  %s  ", (intmax_t)(object->stat.st_size + object->body_size), when);
    put_text(stdout, *object->url ? object->url : "-", SYNTAX_PLAIN);
    fputs("  /", stdout);
    put_text(stdout, object->path, SYNTAX_PLAIN);
    putchar('\n');
}

static void print_json(const struct object *object)
{
    fputs("{\"url\": \"", stdout);
    put_text(stdout, object->url, SYNTAX_QUOTED);
    fputs("\", \"path\": \"/", stdout);
    put_text(stdout, object->path, SYNTAX_QUOTED);
    printf("\", \"size\": %jd, \"mtime\": %jd}\n",
           (intmax_t)(object->stat.st_size + object->body_size), (intmax_t)object->stat.st_mtime);
}

static enum status list(void *context, const struct object *object)
{
    const struct listing *listing = context;

    if (url_matches(object->url, &listing->filter))
        listing->print(object);
    return STATUS_OK;
}

static enum status ls(const struct arguments *arguments)
{
    const char *const *option = arguments->option;
    struct listing listing = {{.host = option['H'], .prefix = option['p']}, print_url};

    if (!url_filter_check(&listing.filter))
        return STATUS_USAGE;
    if (!!option['l'] + !!option['j'] + !!option['0'] > 1) {
        complain("choose one of --long, --json and --null");
        return STATUS_USAGE;
    }
    if (option['l'])
        listing.print = print_long;
    else if (option['j'])
        listing.print = print_json;
    else if (option['0'] && !isatty(STDOUT_FILENO))
        listing.print = print_raw;

    int root = volume_open(arguments->mount);
    if (root < 0)
        return STATUS_FAILED;
    return (option['P'] ? objects_walk_pinned : objects_walk)(root, list, &listing);
}

const struct command ls_command = {
    .name = "ls",
    .synopsis = "MOUNT [--host HOST] [--prefix PREFIX] [--pinned]",
    .summary = "List objects by URL, the proxies' own files included",
    .help = "The list is unsorted, and holds only what you may read. The URL of a proxy's file\n"
            "is inside it, so listing a cold cache reads the disk.\n\n"
            "  -H, --host HOST       only this host's objects\n"
            "  -p, --prefix PREFIX   only URLs that start like this\n"
            "  -P, --pinned          only pinned files; those without a URL, by their path\n"
            "  -l, --long            size, time, URL and path\n"
            "  -j, --json            the same, as one JSON object a line\n"
            "  -0, --null            URLs without escapes, each ended by a NUL, for xargs -0\n\n"
            "Examples:\n"
            "  ucfs ls /cache --host example.com\n"
            "  ucfs ls /cache -l | sort -n | tail\n",
    .options = (const struct option[]){{"host", required_argument, NULL, 'H'},
                                       {"prefix", required_argument, NULL, 'p'},
                                       {"p", required_argument, NULL, 'p'}, /* not ambiguous */
                                       {"pinned", no_argument, NULL, 'P'},
                                       {"long", no_argument, NULL, 'l'},
                                       {"json", no_argument, NULL, 'j'},
                                       {"null", no_argument, NULL, '0'},
                                       {0}},
    .run = ls,
};
