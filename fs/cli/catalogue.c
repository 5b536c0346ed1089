#include "catalogue.h"

#include <fcntl.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>
#include <xxhash.h>

#include "volume.h"

/*
 * The table maps the hash of a file's path to its known_file, and both hashes of its URL to the
 * hash of its path. Different seeds keep the kinds of key apart.
 */
enum domain {
    DOMAIN_OTHER,
    DOMAIN_FILE,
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

    return XXH3_64bits(fields, sizeof(fields));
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

static void remember(struct catalogue *catalogue, const char *path, const struct stat *stat,
                     struct url_key url)
{
    uint64_t key = hash(catalogue, DOMAIN_FILE, path);
    size_t size = strlen(path) + 1;
    struct known_file *file = recent_put(&catalogue->files, key, sizeof(*file) + size);

    file->url = url;
    file->version = version_of(stat);
    memcpy(file->path, path, size);
    point_at(catalogue, url, key);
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
    remember(catalogue, object->path, &object->stat,
             is_vary_marker(object) ? (struct url_key){0} : catalogue_key(catalogue, object->url));
}

void catalogue_notice(struct catalogue *catalogue, const char *path)
{
    uint64_t key = hash(catalogue, DOMAIN_FILE, path);
    const char *slash = strrchr(path, '/');
    struct object object;
    struct stat stat;

    if (is_working_file(slash ? slash + 1 : path) ||
        fstatat(catalogue->root, path, &stat, AT_SYMLINK_NOFOLLOW) || !S_ISREG(stat.st_mode))
        return;

    /* Files without a URL are remembered too, or each open would make us read one again. */
    const struct known_file *file = recent_get(&catalogue->files, key);
    if (file && file->version == version_of(&stat)) {
        point_at(catalogue, file->url, key);
    } else if (object_open(&object, catalogue->root, path, path)) {
        catalogue_add(catalogue, &object);
        close(object.file);
    } else {
        remember(catalogue, path, &stat, (struct url_key){0});
    }
}

static struct known_file *find(struct catalogue *catalogue, uint64_t url)
{
    const uint64_t *key = url ? recent_get(&catalogue->files, url) : NULL;
    struct known_file *file = key ? recent_get(&catalogue->files, *key) : NULL;
    struct stat stat;

    /* Squid gives a deleted object's name to another. */
    if (!file || (file->url.whole != url && file->url.path != url) ||
        fstatat(catalogue->root, file->path, &stat, AT_SYMLINK_NOFOLLOW))
        return NULL;
    return file->version == version_of(&stat) ? file : NULL;
}

struct known_file *catalogue_find(struct catalogue *catalogue, struct url_key url)
{
    return find(catalogue, url.whole) ?: find(catalogue, url.path);
}
