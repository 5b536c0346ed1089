/* What the volume tells of itself: space, counters and the map of its clusters. */
#include <inttypes.h>
#include <uuid/uuid.h>

#include "names/volume.h"

#define MAP_CELLS 2048

/*
 * A reader asks for the size and then for the value, and counters grow in between. So the text is
 * padded with spaces to a size that seldom changes.
 */
#define PADDING_UNIT 1024

static const struct {
    const char *name;
    size_t offset;
} counter_table[] = {
#define COUNTER(name, help) {#name, offsetof(struct counters, name)},
#define GAUGE COUNTER
#include "store/env/counters.def"
#undef GAUGE
#undef COUNTER
};

static uint64_t counter_value(const struct counters *counters, size_t at)
{
    return *(const uint64_t *)((const char *)counters + counter_table[at].offset);
}

static void add_devices(const struct store *store, struct counters *counters)
{
    for (unsigned i = 0; i < store->members.count; i++) {
        const struct member *member = &store->members.each[i];

        counters->devices_offline += store->members.anchor.members[i].device_id && !member->online;
        counters->free_clusters += member->online ? store->clusters.tables[i].free : 0;
        counters->index_bytes += member->cluster_count * sizeof(struct cluster);
        counters->device_reads += member->reads;
        counters->device_writes += member->writes;
        counters->device_bytes_read += member->bytes_read;
        counters->device_bytes_written += member->bytes_written;
    }
}

static void add_daemon(const struct ucfs *volume, struct counters *counters)
{
    counters->daemon_pid = volume->daemon.pid;
    counters->restarts = volume->daemon.restarts;
    counters->crashes = volume->daemon.crashes;
    counters->objects -= volume->reserved;
    if (!volume->client_counters)
        return;
#define COUNTER(name, help) counters->name = volume->client_counters->name;
#define GAUGE COUNTER
#include "ucfs_clients.def"
#undef GAUGE
#undef COUNTER
}

static struct counters take_counters(struct cache *cache)
{
    const struct store *store = cache->store;
    struct space space = space_measure(&store->accounting);

    front_collect(&cache->ram);

    struct counters counters = store->env.counters;
    counters.objects = store->index.count - 1;
    counters.capacity_bytes = space.capacity;
    counters.used_bytes = space.used;
    counters.pinned_bytes = pins_bytes(&cache->pins);
    counters.journal_bytes = (uint64_t)space.journal * store->env.super.cluster_size;
    counters.cluster_size = store->env.super.cluster_size;
    counters.clusters = space.clusters + space.retired;
    counters.retired_clusters = space.retired;
    counters.mem_limit_bytes = store->env.config.mem;
    counters.mem_bytes = ram_bytes(&cache->ram) + cache->ram.set_aside;
    counters.dirty_bytes = cache->ram.bytes[TIER_DIRTY];
    counters.index_bytes = index_bytes(&store->index);
    add_devices(store, &counters);
    add_daemon(CONTAINER_OF(cache, struct ucfs, cache), &counters);
    return counters;
}

int64_t ucfs_counter(struct ucfs *volume, const char *name)
{
    struct counters counters = take_counters(volume_enter(volume));

    volume_leave(&volume->cache, 0);
    for (size_t i = 0; i < COUNT_OF(counter_table); i++)
        if (strcmp(counter_table[i].name, name) == 0)
            return (int64_t)counter_value(&counters, i);
    return -ENOENT;
}

void ucfs_space(struct ucfs *volume, struct ucfs_space *space)
{
    const struct store *store = volume_enter(volume)->store;
    struct space measured = space_measure(&store->accounting);

    *space = (struct ucfs_space){
        .total_bytes = measured.usable,
        .free_bytes = excess(measured.refuse_above, measured.used),
        .total_inodes = members_inodes_max(&store->members),
        .free_inodes = excess(members_inodes_max(&store->members), store->index.count),
    };
    volume_leave(&volume->cache, 0);
}

const char *host_state_directory(const struct ucfs *volume)
{
    return volume->store.snapshot.directory;
}

/* ---- JSON ---- */

/* The length of the well-formed UTF-8 character of two or more bytes at `text`, or 0. */
static int wide_character(const unsigned char *text)
{
    static const uint32_t smallest[] = {0, 0, 0xa0, 0x800, 0x10000};
    int length = *text < 0xc0 || *text >= 0xf8 ? 0 : 2 + (*text >= 0xe0) + (*text >= 0xf0);
    uint32_t code = *text & 0x7f >> length;

    for (int i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3f);
    }
    return code >= smallest[length] && code <= 0x10ffff && code >> 11 != 0xd800 >> 11 ? length : 0;
}

static void print_string(const char *key, const char *text, FILE *out)
{
    fprintf(out, "\"%s\":\"", key);
    for (const unsigned char *c = (const unsigned char *)text; *c; c++) {
        int wide = wide_character(c);

        if (wide)
            c += fwrite(c, 1, wide, out) ? wide - 1 : 0;
        else if (*c < ' ' || *c > '~' || *c == '"' || *c == '\\')
            fprintf(out, "\\u%04x", *c);
        else
            fputc(*c, out);
    }
    fputs("\",", out);
}

/* By hand, as printf would follow the locale's decimal point. */
static void print_ratio(const char *key, uint64_t part, uint64_t whole, FILE *out)
{
    uint64_t thousandths = whole ? (uint64_t)((double)part * 1000 / (double)whole) : 0;

    fprintf(out, "\"%s\":%" PRIu64 ".%03" PRIu64 ",", key, thousandths / 1000, thousandths % 1000);
}

static uint32_t clusters_of(const struct store *store, const struct member *member)
{
    return member->device ? member->cluster_count
                          : store->members.anchor.members[member->index].clusters;
}

static void print_device_stats(const struct store *store, const struct member *member, FILE *out)
{
    const struct cluster_table *table = &store->clusters.tables[member->index];

    print_string("path", member->device ? member->device->path : "", out);
    fprintf(
        out,
        "\"bytes\":%" PRIu64 ",\"free_clusters\":%u,\"retired_clusters\":%u,\"live_bytes\":%" PRIu64
        ",\"reads\":%" PRIu64 ",\"writes\":%" PRIu64 ",\"bytes_read\":%" PRIu64
        ",\"bytes_written\":%" PRIu64 ",\"errors\":%" PRIu64,
        (uint64_t)clusters_of(store, member) * store->env.super.cluster_size,
        member->online ? table->free : 0, table->retired, member->online ? table->live_bytes : 0,
        member->reads, member->writes, member->bytes_read, member->bytes_written, member->errors);
}

/* Ends the document. */
static void print_devices(const struct store *store, FILE *out,
                          void (*print)(const struct store *, const struct member *, FILE *))
{
    const char *separator = "";

    fputs("\"devices\":[", out);
    for (const struct member *member = store->members.each;
         member < store->members.each + store->members.count; member++) {
        if (!store->members.anchor.members[member->index].device_id)
            continue;
        fprintf(out, "%s{\"index\":%u,\"online\":%s,\"clusters\":%u,", separator, member->index,
                member->online ? "true" : "false", clusters_of(store, member));
        print(store, member, out);
        fputc('}', out);
        separator = ",";
    }
    fputs("]}", out);

    uint64_t length = MAX(ftell(out), 0);
    fprintf(out, "%*s", (int)(round_up(length, PADDING_UNIT) - length), "");
}

static void print_options(const struct ucfs *volume, FILE *out)
{
    char *text = NULL;
    size_t length;
    FILE *list = open_memstream(&text, &length);

    if (!list)
        return;
    config_print(&volume->store.env.config, host_state_directory(volume), list);
    fputs(volume->daemon.options ? volume->daemon.options : "", list);
    if (fclose(list) == 0)
        print_string("options", text, out);
    free(text);
}

void stats_print(struct cache *cache, FILE *out)
{
    const struct store *store = cache->store;
    struct counters counters = take_counters(cache);
    char uuid[UUID_STR_LEN];

    uuid_unparse_lower(store->env.super.uuid, uuid);
    fputc('{', out);
    print_string("uuid", uuid, out);
    print_string("label", store->env.super.label, out);
    print_options(CONTAINER_OF(cache, struct ucfs, cache), out);
    for (size_t i = 0; i < COUNT_OF(counter_table); i++)
        fprintf(out, "\"%s\":%" PRIu64 ",", counter_table[i].name, counter_value(&counters, i));
    print_ratio("write_amplification", counters.device_bytes_written, counters.bytes_stored, out);
    print_ratio("prefetch_hit_rate", counters.prefetch_hits, counters.prefetched, out);
    print_devices(store, out, print_device_stats);
}

/* A cell is of the kind that most of its clusters are, except that retired ones always show. */
static void print_cell(const struct store *store, const struct cluster *clusters, uint32_t count,
                       FILE *out)
{
    enum {
        CELL_FREE,
        CELL_DATA,
        CELL_JOURNAL,
        CELL_RETIRED
    } kind = CELL_FREE;
    uint32_t states[STATE_RETIRED + 1] = {0};
    uint64_t filled = 0;
    unsigned heat = 0;

    for (const struct cluster *cluster = clusters; cluster < clusters + count; cluster++) {
        states[cluster->state]++;
        filled += cluster->state == STATE_JOURNAL ? store->env.super.cluster_size : cluster->live;
        heat = MAX(heat, cluster->heat);
    }
    if (states[STATE_RETIRED])
        kind = CELL_RETIRED;
    else if (states[STATE_JOURNAL] > states[STATE_DATA] + states[STATE_STAGED])
        kind = CELL_JOURNAL;
    else if (states[STATE_DATA] + states[STATE_STAGED])
        kind = CELL_DATA;
    fprintf(out, "[%d,%" PRIu64 ",%u]", kind,
            divide_up(filled * 100, (uint64_t)count * store->env.super.cluster_size), heat);
}

static void print_device_map(const struct store *store, const struct member *member, FILE *out)
{
    const struct cluster *clusters = store->clusters.tables[member->index].clusters;
    uint64_t total = 0;

    for (unsigned i = 0; i < store->members.count; i++)
        total += store->members.each[i].cluster_count;

    uint32_t each = divide_up(total, MAP_CELLS - UCFS_DEVICES_MAX);
    fprintf(out, "\"clusters_per_cell\":%u,\"cells\":[", each);
    for (uint32_t at = 0; member->online && at < member->cluster_count; at += each) {
        fputs(at ? "," : "", out);
        print_cell(store, clusters + at, MIN(each, member->cluster_count - at), out);
    }
    fputc(']', out);
}

void map_print(struct cache *cache, FILE *out)
{
    fprintf(out, "{\"cluster_size\":%u,", cache->env->super.cluster_size);
    print_devices(cache->store, out, print_device_map);
}
