/* The user.ucfs.* attributes. */
#include <inttypes.h>
#include <sys/xattr.h>

#include "names/volume.h"

static unsigned flag_named(const char *name)
{
    if (strcmp(name, "pin") == 0)
        return NODE_PINNED;
    return strcmp(name, "nomem") == 0 ? NODE_NOMEM : 0;
}

/* ---- Getting ---- */

static uint64_t volume_wide_number(const struct cache *cache, uint32_t id)
{
    uint64_t number = cluster_number(id);

    for (unsigned i = 0; i < cluster_device(id); i++)
        number += cache->store->members.anchor.members[i].clusters;
    return number;
}

/* A file that is still in RAM has no clusters yet, and the question is where it will be. */
static int print_clusters(struct cache *cache, uint32_t ino, FILE *out)
{
    struct map printed = {0};
    struct copies copies;
    struct node node;
    int err = dirty_find(&cache->dirty, ino) ? background_sync(&cache->background, false) : 0;

    if (err || !index_get(cache->index, ino, &node))
        return err ? err : -ESTALE;
    for_each_piece (piece, cache->index, &node) {
        index_get_copies(cache->index, &node, piece, &copies);
        for (unsigned i = 0; i < copies.count; i++) {
            uint32_t id = copies.places[i].cluster;

            if (!map_get_number(&printed, id))
                fprintf(out, "%s%" PRIu64, printed.count ? " " : "", volume_wide_number(cache, id));
            map_set_number(&printed, id, true);
        }
    }
    map_clear(&printed);
    return 0;
}

static int print_text(struct text text, FILE *out)
{
    return text.length && fwrite(text.start, 1, text.length, out) ? 0 : -ENODATA;
}

static int print_time(int64_t seconds, FILE *out)
{
    return seconds && fprintf(out, "%" PRId64, seconds) > 0 ? 0 : -ENODATA;
}

static int print_fact(struct cache *cache, uint32_t ino, const char *name, FILE *out)
{
    struct url_facts facts;
    struct piece *head;
    struct node node;
    int err = load_checked(&cache->loader, ino, 0, LOAD_GROUP, &node, &head);

    if (err < 0)
        return err;
    if (!head || !S_ISREG(node.mode) || !url_of(head, &facts))
        return -ENODATA;
    if (strcmp(name, "url") == 0)
        return print_text(facts.found.url, out);
    if (strcmp(name, "content_type") == 0)
        return print_text(facts.found.content_type, out);
    if (strcmp(name, "referer") == 0)
        return print_text(facts.found.referer, out);
    if (strcmp(name, "last_modified") == 0)
        return print_time(facts.found.last_modified, out);
    return strcmp(name, "expires") == 0 ? print_time(facts.found.expires, out) : -ENODATA;
}

int control_get(struct cache *cache, uint32_t ino, const char *name, FILE *out)
{
    struct node node;

    if (!index_get(cache->index, ino, &node))
        return -ESTALE;
    if (flag_named(name))
        return node.flags & flag_named(name) ? print_text((struct text){"1", 1}, out) : -ENODATA;
    if (strcmp(name, "clusters") == 0)
        return print_clusters(cache, ino, out);
    if (ino == UCFS_ROOT && strcmp(name, "stats") == 0)
        stats_print(cache, out);
    else if (ino == UCFS_ROOT && strcmp(name, "map") == 0)
        map_print(cache, out);
    else
        return print_fact(cache, ino, name, out);
    return 0;
}

/* ---- Setting ---- */

/* What a file's head takes beside its data: above all, the xattrs. */
static uint64_t head_overhead(const struct cache *cache, const struct node *node)
{
    const struct piece *head = ram_find(&cache->ram, node->ino, 0);
    uint64_t data = MIN(node->size, cache->env->piece_bytes);

    if (head)
        return RECORD_HEADER_BYTES + head->key_length + head->meta_length;
    return MAX(excess(node->head.places[0].length, data), RECORD_HEADER_BYTES);
}

static int set_pinned(struct cache *cache, struct node *node, bool pinned)
{
    struct ucfs_attr attr;

    attr_fill(cache, node, &attr);

    bool takes_space =
        !S_ISDIR(node->mode) || node->head.count || dirty_find(&cache->dirty, node->ino);
    if (pinned && !(node->flags & NODE_PINNED) && takes_space &&
        pins_admit(&cache->pins, node->ino, attr.stored_bytes + head_overhead(cache, node)))
        return -EDQUOT;
    pins_set(&cache->pins, node, pinned);
    return 0;
}

static void set_nomem(struct cache *cache, struct node *node, bool nomem)
{
    node->flags = nomem ? node->flags | NODE_NOMEM : node->flags & ~NODE_NOMEM;
    if (nomem)
        ram_drop_file(&cache->ram, node->ino, 0);
}

static int set_flag(struct cache *cache, uint32_t ino, unsigned flag, const char *value,
                    size_t size)
{
    struct node node;

    size -= size && value[size - 1] == '\n';
    if (value && (size != 1 || (*value != '0' && *value != '1')))
        return -EINVAL;

    int err = admission_make_room(&cache->admission, 0);
    if (err || !index_get(cache->index, ino, &node))
        return err ? err : -ESTALE;
    if (!value && !(node.flags & flag))
        return -ENODATA;

    if (flag == NODE_PINNED)
        err = set_pinned(cache, &node, value && *value == '1');
    else
        set_nomem(cache, &node, value && *value == '1');
    if (!err)
        attr_commit(cache, &node);
    return err;
}

static int set_url(struct cache *cache, const struct node *node, const char *value, size_t size)
{
    if (size > UCFS_URL_MAX)
        return -E2BIG;
    if (!S_ISREG(node->mode) || (value && (!size || memchr(value, '\0', size))))
        return -EINVAL;

    int err = meta_change(cache, node->ino,
                          &(struct meta_item){META_URL, 0, size, "", (const uint8_t *)value},
                          value ? 0 : XATTR_REPLACE);
    if (!err)
        dirty_note_url(&cache->dirty, node->ino);
    return err;
}

int control_set(struct cache *cache, uint32_t ino, const char *name, const char *value, size_t size,
                const struct ucfs_caller *caller)
{
    static const char *const computed[] = {"clusters", "stats",   "map",          "content_type",
                                           "referer",  "expires", "last_modified"};
    struct node node;

    if (!index_get(cache->index, ino, &node))
        return -ESTALE;
    if (cache->env->config.read_only)
        return -EROFS;
    if (flag_named(name))
        return set_flag(cache, ino, flag_named(name), value, size);
    if (strcmp(name, "url") == 0)
        return set_url(cache, &node, value, size);
    if (strcmp(name, "collocate") == 0 && !S_ISREG(node.mode))
        return -EINVAL;
    if (strcmp(name, "collocate") == 0)
        return value ? collocate_with(cache, ino, value, size, caller) : -ENODATA;
    for (size_t i = 0; i < COUNT_OF(computed); i++)
        if (strcmp(name, computed[i]) == 0)
            return -EPERM;
    return -EINVAL;
}
