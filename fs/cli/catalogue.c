#include "catalogue.h"

#include <fcntl.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>
#include <xxhash.h>

#include "volume.h"

/*
 * The table maps a file's inode number to its known_file, and both hashes of its URL to that
 * number. Different seeds keep the kinds of key apart.
 */
enum domain {
    DOMAIN_OTHER,
    DOMAIN_HOST,
    DOMAIN_URL_PATH,
};

static uint64_t hash(const struct catalogue *catalogue, enum domain domain, const char *text)
{
    return XXH3_64bits_withSeed(text, strlen(text), catalogue->seed + domain);
}

static uint64_t version_of(const struct stat *stat)
{
    int64_t fields[] = {(int64_t)stat->st_ino, stat->st_size, stat->st_mtim.tv_sec,
                        stat->st_mtim.tv_nsec};

    return XXH3_64bits(fields, sizeof(fields)) | 1;
}

void catalogue_init(struct catalogue *catalogue, int root, size_t memory)
{
    catalogue->root = root;
    if (getrandom(&catalogue->seed, sizeof(catalogue->seed), 0) < 0)
        catalogue->seed = (uint64_t)getpid();
    recent_init(&catalogue->files, memory);
}

void catalogue_free(struct catalogue *catalogue)
{
    recent_free(&catalogue->files);
}

uint64_t catalogue_hash(const struct catalogue *catalogue, const char *text)
{
    return hash(catalogue, DOMAIN_OTHER, text);
}

uint64_t catalogue_host(const struct catalogue *catalogue, const char *url)
{
    char host[URL_SIZE];

    url_host(url, host);
    return hash(catalogue, DOMAIN_HOST, host);
}

/* Without scheme and port: a Referer has those that the browser used, and a file the proxy's. */
struct url_key catalogue_key(const struct catalogue *catalogue, const char *url)
{
    char path[URL_SIZE];

    snprintf(path, sizeof(path), "%s", url_path(url));
    url_decode(path); /* Squid encodes more in its log than in its files */
    return (struct url_key){
        .whole = *url == '/'
                     ? 0
                     : XXH3_64bits_withSeed(path, strlen(path), catalogue_host(catalogue, url)),
        .path = hash(catalogue, DOMAIN_URL_PATH, path),
    };
}

static void point_at(struct catalogue *catalogue, struct url_key url, uint64_t file)
{
    if (url.whole)
        *(uint64_t *)recent_put(&catalogue->files, url.whole, sizeof(file)) = file;
    if (url.path)
        *(uint64_t *)recent_put(&catalogue->files, url.path, sizeof(file)) = file;
}

static struct known_file *remember(struct catalogue *catalogue, uint32_t ino, struct url_key url,
                                   const char *text)
{
    point_at(catalogue, url, ino);

    size_t size = strlen(text) + 1;
    struct known_file *file = recent_put(&catalogue->files, ino, sizeof(*file) + size);
    file->url = url;
    file->ino = ino;
    memcpy(file->text, text, size);
    return file;
}

/* For a URL with Vary, Squid also writes a small file that only names the headers. */
static bool is_vary_marker(const struct object *object)
{
    char type[64];

    return object->stat.st_size < 2048 + (off_t)strlen(object->url) &&
           read_attribute(object->file, XATTR_TYPE, type, sizeof(type)) &&
           !strcmp(type, "x-squid-internal/vary");
}

void catalogue_add(struct catalogue *catalogue, const struct object *object)
{
    if (!is_vary_marker(object))
        remember(catalogue, object->stat.st_ino, catalogue_key(catalogue, object->url),
                 object->path)
            ->version = version_of(&object->stat);
}

void catalogue_notice(struct catalogue *catalogue, uint32_t ino, const char *url,
                      enum file_type type)
{
    struct url_key key = catalogue_key(catalogue, url);
    struct known_file *file = recent_get(&catalogue->files, ino);

    if (type == TYPE_VARY_MARKER) {
        recent_remove(&catalogue->files, ino);
    } else if (file && !is_scanned(file) && file->url.whole == key.whole &&
               file->url.path == key.path) {
        file->type = type;
        point_at(catalogue, key, ino);
    } else {
        remember(catalogue, ino, key, catalogue->keeps_urls ? url : "")->type = type;
    }
}

static struct known_file *find(struct catalogue *catalogue, uint64_t url)
{
    const uint64_t *ino = url ? recent_get(&catalogue->files, url) : NULL;
    struct known_file *file = ino ? recent_get(&catalogue->files, *ino) : NULL;
    struct stat stat;

    if (!file || (file->url.whole != url && file->url.path != url))
        return NULL;
    if (!is_scanned(file))
        return file;
    /* Squid gives a deleted object's name to another. */
    return !fstatat(catalogue->root, file->text, &stat, AT_SYMLINK_NOFOLLOW) &&
                   file->version == version_of(&stat)
               ? file
               : NULL;
}

struct known_file *catalogue_find(struct catalogue *catalogue, struct url_key url)
{
    return find(catalogue, url.whole) ?: find(catalogue, url.path);
}
