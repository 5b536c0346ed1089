/* ucfs collocate. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "object.h"
#include "text.h"
#include "volume.h"

struct part {
    struct part *next;
    char path[];
};

/* One search finds the page and the parts, in any order. */
struct gathering {
    char page_url[URL_SIZE]; /* normalised */
    char page[PATH_MAX];
    off_t page_size;
    struct part *parts;
};

static enum status gather(void *context, const struct object *object)
{
    struct gathering *gathering = context;
    off_t size = object->stat.st_size + object->body_size;
    char normal[URL_SIZE];

    url_normalise(object->url, normal);
    if (!strcmp(normal, gathering->page_url)) {
        /* A page with Vary has several files. The largest is at least not Squid's bare marker. */
        if (size >= gathering->page_size) {
            snprintf(gathering->page, sizeof(gathering->page), "%s", object->path);
            gathering->page_size = size;
        }
        return STATUS_OK;
    }
    if (!object_writable(object))
        return complain("cannot collocate %s: %s", object->url, strerror(errno));

    size_t path_size = strlen(object->path) + 1;
    struct part *part = must(malloc(sizeof(*part) + path_size));
    memcpy(part->path, object->path, path_size);
    part->next = gathering->parts;
    gathering->parts = part;
    return STATUS_OK;
}

static enum status hint(int root, const char *part, const char *page)
{
    int file = open_beneath(root, part, 0);
    enum status status = STATUS_OK;

    if (file < 0 || !collocate_with(file, page))
        status = complain("cannot collocate /%s with /%s: %s", part, page, strerror(errno));
    if (file >= 0)
        close(file);
    return status;
}

static enum status collocate(const struct arguments *arguments)
{
    struct gathering gathering = {0};

    if (!urls_check(arguments->operands, arguments->count))
        return STATUS_USAGE;

    int root = volume_open(arguments->mount);
    if (root < 0)
        return STATUS_FAILED;
    url_normalise(arguments->operands[0], gathering.page_url);

    enum status status =
        objects_find(root, arguments->operands, arguments->count, gather, &gathering);
    for (struct part *part = gathering.parts, *next; part; part = next) {
        if (*gathering.page)
            status = worse(status, hint(root, part->path, gathering.page));
        next = part->next;
        free(part);
    }
    return status;
}

const struct command collocate_command = {
    .name = "collocate",
    .synopsis = "MOUNT PAGE PART...",
    .summary = "Keep a page's parts beside it, so that one disk read fetches all",
    .help = "PAGE and each PART are URLs, of your own objects or of a proxy's. You must be able\n"
            "to read the page and to write the parts. What is on disk moves in the background.\n\n"
            "Example:\n"
            "  ucfs collocate /cache http://example.com/ http://cdn.example.net/logo.png\n",
    .min_operands = 2,
    .max_operands = INT_MAX,
    .run = collocate,
};
