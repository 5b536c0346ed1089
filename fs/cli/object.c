#include "object.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "text.h"
#include "volume.h"
#include "walk.h"

/* ---- One object ---------------------------------------------------------------------------- */

bool is_working_file(const char *name)
{
    return !strncmp(name, "swap.state", 10) || !strncmp(name, "aptmp", 5) ||
           !strncmp(name, PUT_PREFIX, strlen(PUT_PREFIX));
}

/* Apache keeps an object in two files whose names differ only in their endings. */
static bool find_sibling(const struct object *object, const char *ending, const char *other_ending,
                         char sibling[NAME_MAX + 1], struct stat *stat)
{
    const char *dot = strrchr(object->name, '.');

    return dot && !strcmp(dot, ending) &&
           snprintf(sibling, NAME_MAX + 1, "%.*s%s", (int)(dot - object->name), object->name,
                    other_ending) <= NAME_MAX &&
           !fstatat(object->directory, sibling, stat, AT_SYMLINK_NOFOLLOW) &&
           S_ISREG(stat->st_mode);
}

/* Could this be a file in the root that is named after a URL? No proxy's name holds a '%'. */
static bool looks_named(const char *path)
{
    return strchr(path, '%') && !strchr(path, '/');
}

static bool is_named(const struct object *object)
{
    char name[UCFS_NAME_MAX + 1];

    return ucfs_url_to_name(object->url, name) > 0 && !strcmp(name, object->path);
}

/* Asking for the attribute would read the disk if the file is cold. */
static bool take_url_from_name(struct object *object)
{
    if (!looks_named(object->path))
        return false;
    snprintf(object->url, sizeof(object->url), "%s", object->path);
    url_decode(object->url);
    return is_named(object);
}

static bool open_file(struct object *object, int directory, const char *name, const char *path)
{
    object->directory = directory;
    object->name = name;
    object->path = path;
    object->body[0] = '\0';
    object->body_size = 0;
    object->file = open_beneath(directory, name, 0);
    if (object->file < 0) {
        errno = errno == ELOOP || errno == ENXIO || errno == EXDEV ? ENOENT : errno;
        return false;
    }
    if (!fstat(object->file, &object->stat) && S_ISREG(object->stat.st_mode))
        return true;
    close(object->file);
    errno = ENOENT;
    return false;
}

static bool give_up(const struct object *object, int error)
{
    close(object->file);
    errno = error == ENODATA ? ENOENT : error;
    return false;
}

bool object_open(struct object *object, int directory, const char *name, const char *path)
{
    char sibling[NAME_MAX + 1];
    struct stat stat;

    if (!open_file(object, directory, name, path))
        return false;
    if (take_url_from_name(object))
        return true;
    if (strchr(path, '/') && find_sibling(object, ".data", ".header", sibling, &stat))
        return give_up(object, ENOENT); /* before its URL is asked for, which may read a disk */
    if (!read_attribute(object->file, XATTR_URL, object->url, sizeof(object->url)))
        return give_up(object, errno);
    if (!is_named(object) && find_sibling(object, ".header", ".data", sibling, &stat)) {
        memcpy(object->body, sibling, sizeof(sibling));
        object->body_size = stat.st_size;
    }
    return true;
}

bool object_open_named(struct object *object, int root, const char *url,
                       char name[UCFS_NAME_MAX + 1])
{
    ucfs_url_to_name(url, name);
    if (!open_file(object, root, name, name))
        return false;
    if (!strstr(name, "%%")) {
        snprintf(object->url, sizeof(object->url), "%s", url);
        return true;
    }
    /* A shortened name proves nothing. */
    if (!read_attribute(object->file, XATTR_URL, object->url, sizeof(object->url)))
        return give_up(object, errno);
    return !strcmp(object->url, url) || give_up(object, ENOENT);
}

bool object_writable(const struct object *object)
{
    return !faccessat(object->directory, object->name, W_OK, AT_EACCESS) &&
           (!*object->body || !faccessat(object->directory, object->body, W_OK, AT_EACCESS));
}

/* ---- All of them --------------------------------------------------------------------------- */

struct visit {
    object_visitor *visit;
    void *context;
    bool skip_named;
};

static enum status unless_gone_or_denied(const char *path)
{
    return is_gone_or_denied(errno) ? STATUS_OK
                                    : complain("cannot read /%s: %s", path, strerror(errno));
}

static enum status visit_file(void *context, int directory, const char *name, const char *path)
{
    const struct visit *visit = context;
    struct object object;

    if (is_working_file(name) || (visit->skip_named && looks_named(path)))
        return STATUS_OK;
    if (!object_open(&object, directory, name, path))
        return unless_gone_or_denied(path);

    enum status status = STATUS_OK;
    if (!visit->skip_named || !is_named(&object))
        status = visit->visit(visit->context, &object);
    close(object.file);
    return status;
}

enum status objects_walk(int root, object_visitor *visit, void *context)
{
    struct visit all = {visit, context, false};

    return walk(root, &(struct walker){.file = visit_file, .context = &all});
}

/* The pin is asked for first, since that reads no disk. */
static enum status visit_if_pinned(void *context, int directory, const char *name, const char *path)
{
    const struct visit *visit = context;
    enum status status = STATUS_OK;
    struct object object;
    char pin[4];

    if (!open_file(&object, directory, name, path))
        return unless_gone_or_denied(path);
    if (read_attribute(object.file, XATTR_PIN, pin, sizeof(pin))) {
        if (is_working_file(name) ||
            (!take_url_from_name(&object) &&
             !read_attribute(object.file, XATTR_URL, object.url, sizeof(object.url))))
            object.url[0] = '\0';
        status = visit->visit(visit->context, &object);
    } else if (errno != ENODATA) {
        status = unless_gone_or_denied(path);
    }
    close(object.file);
    return status;
}

enum status objects_walk_pinned(int root, object_visitor *visit, void *context)
{
    struct visit pinned = {visit, context, false};

    return walk(root, &(struct walker){.file = visit_if_pinned, .context = &pinned});
}

/* ---- Some of them -------------------------------------------------------------------------- */

struct wanted {
    char *normal; /* owned */
    const char *url;
    bool found;
};

struct search {
    struct wanted *wanted; /* sorted by `normal` */
    size_t count;
    struct visit caller;
};

static int compare_wanted(const void *a, const void *b)
{
    return strcmp(((const struct wanted *)a)->normal, ((const struct wanted *)b)->normal);
}

static enum status visit_if_wanted(void *context, const struct object *object)
{
    const struct search *search = context;
    char normal[URL_SIZE];
    struct wanted key = {.normal = normal};

    url_normalise(object->url, normal);

    struct wanted *hit = bsearch(&key, search->wanted, search->count, sizeof(key), compare_wanted);
    if (!hit)
        return STATUS_OK;
    while (hit > search->wanted && !compare_wanted(hit - 1, &key))
        hit--;
    for (; hit < search->wanted + search->count && !compare_wanted(hit, &key); hit++)
        hit->found = true;
    return search->caller.visit(search->caller.context, object);
}

static enum status visit_named(int root, struct wanted *wanted, const struct visit *caller)
{
    char name[UCFS_NAME_MAX + 1];
    struct object object;

    if (!object_open_named(&object, root, wanted->url, name))
        return is_gone_or_denied(errno)
                   ? STATUS_OK
                   : complain("cannot read %s: %s", wanted->url, strerror(errno));
    wanted->found = true;

    enum status status = caller->visit(caller->context, &object);
    close(object.file);
    return status;
}

/* Proxies keep their files in directories. Without any, what is found by name is all there is. */
static bool is_search_complete(int root, const struct search *search)
{
    struct stat stat;

    for (size_t i = 0; i < search->count; i++)
        if (!search->wanted[i].found)
            return false;
    return !fstat(root, &stat) && stat.st_nlink == 2;
}

enum status objects_find(int root, char **urls, int count, object_visitor *visit, void *context)
{
    struct wanted *wanted = must(calloc((size_t)count, sizeof(*wanted)));
    struct search search = {wanted, (size_t)count, {visit, context, false}};
    struct visit proxies = {visit_if_wanted, &search, true};
    enum status status = STATUS_OK;
    char normal[URL_SIZE];

    for (int i = 0; i < count; i++) {
        url_normalise(urls[i], normal);
        wanted[i] = (struct wanted){.normal = must(strdup(normal)), .url = urls[i]};
        status = worse(status, visit_named(root, &wanted[i], &search.caller));
    }
    qsort(wanted, search.count, sizeof(*wanted), compare_wanted);
    if (!is_search_complete(root, &search))
        status =
            worse(status, walk(root, &(struct walker){.file = visit_file, .context = &proxies}));

    for (int i = 0; i < count; i++) {
        if (!wanted[i].found) {
            complain("%s is not cached, or you may not read it", wanted[i].url);
            status = worse(status, STATUS_NOT_CACHED);
        }
        free(wanted[i].normal);
    }
    free(wanted);
    return status;
}
