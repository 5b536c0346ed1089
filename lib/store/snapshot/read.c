/* Opening and reading the snapshot. */
#include <unistd.h>

#include "base/guard.h"
#include "store/snapshot/private.h"

#define LOAD_BATCH 4096 /* items between remaps, which bound the resident set */
#define SCANS_BETWEEN_REMAPS 128

void snapshot_init(struct snapshot *snapshot)
{
    pthread_rwlockattr_t attributes;

    guard_install();
    snapshot->directory_lock = -1;
    pthread_mutex_init(&snapshot->updating, NULL);
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&snapshot->mapped, &attributes);
    pthread_rwlockattr_destroy(&attributes);
}

void snapshot_destroy(struct snapshot *snapshot)
{
    db_close(&snapshot->db);
    if (snapshot->directory_lock >= 0)
        close(snapshot->directory_lock);
    pthread_mutex_destroy(&snapshot->updating);
    pthread_rwlock_destroy(&snapshot->mapped);
}

void snapshot_report_failure(struct snapshot *snapshot, int err, const char *consequence)
{
    const char *cause = strerror(-err);

    if (err == -EBADMSG)
        cause = "it is damaged, or from another volume";
    else if (err == -EFAULT)
        cause = "it is damaged, or its file system is full";
    else if (err == -ESTALE)
        cause = "it is stale";
    else if (err == -ENXIO || err == -ENODATA)
        cause = "the journal cannot be read";
    snapshot->env->counters.snapshot_errors++;
    report(&snapshot->env->hooks, LOG_WARNING, "snapshot in state directory %s: %s; %s",
           snapshot->directory, cause, consequence);
}

struct head_reading {
    const struct superblock *super;
    struct snapshot_head *head;
};

static int decode_head(void *context, struct db_item *item)
{
    const struct head_reading *reading = context;

    return item->key.space == SPACE_HEAD &&
                   snapshot_head_decode(reading->super, &item->value, reading->head)
               ? 1
               : -EBADMSG;
}

static int read_head(const struct snapshot *snapshot, struct snapshot_head *head)
{
    int found = db_scan(&snapshot->db, (struct db_key){SPACE_HEAD, 0}, decode_head,
                        &(struct head_reading){&snapshot->env->super, head});

    return found ? MIN(found, 0) : -EBADMSG;
}

int snapshot_open(struct snapshot *snapshot)
{
    bool writable = !snapshot->env->config.read_only;
    char path[PATH_MAX];

    snapshot_path(snapshot, "", path);
    if (access(path, F_OK))
        return -errno;

    int err = db_open(&snapshot->db, path, snapshot->env->super.seed, writable);
    if (writable && (err == -EROFS || err == -EACCES || err == -EPERM)) {
        snapshot_report_failure(snapshot, err, "it cannot be kept up to date");
        db_close(&snapshot->db);
        writable = false;
        err = db_open(&snapshot->db, path, snapshot->env->super.seed, writable);
    }
    if (!err)
        err = read_head(snapshot, &snapshot->head);
    if (!err)
        snapshot->status = writable ? SNAPSHOT_WORKING : SNAPSHOT_FROZEN;
    return err;
}

/* ---- Loading ---- */

struct loading {
    const struct superblock *super;
    int (*visit)(void *context, const struct entry *entry);
    void *context;
    segment_list *segments;
    struct db_key next;
    uint64_t digest;
    unsigned batch;
};

static int load_item(void *context, struct db_item *item)
{
    struct loading *loading = context;
    struct entry entry;

    if (loading->batch++ == LOAD_BATCH) {
        loading->next = item->key;
        return 1;
    }
    loading->digest += item->checksum;
    if (item->key.space == SPACE_SEGMENTS) {
        struct segment segment;

        segment_get(&item->value, loading->super, &segment);
        segment_list_add(loading->segments, &segment);
        return item->value.bad || segment.generation != item->key.number ? -EBADMSG : 0;
    }

    int stop = 0;
    while (!stop && source_left(&item->value))
        stop = snapshot_entry_decode(loading->super, item, &entry)
                   ? loading->visit(loading->context, &entry)
                   : -EBADMSG;
    return stop;
}

int snapshot_load(struct snapshot *snapshot, int (*visit)(void *context, const struct entry *entry),
                  void *context, segment_list *segments)
{
    struct loading loading = {&snapshot->env->super, visit, context, segments,
                              {SPACE_SEGMENTS, 0},   0,     0};
    int more;

    do {
        loading.batch = 0;
        more = db_scan(&snapshot->db, loading.next, load_item, &loading);
        if (more < 0)
            return more;

        int err = db_remap(&snapshot->db);
        if (err)
            return err;
    } while (more);
    return loading.digest == snapshot->head.digest ? 0 : -EBADMSG;
}

/* ---- Listing ---- */

struct name_scan {
    const struct superblock *super;
    uint32_t directory, from;
    int (*visit)(void *context, const struct entry *entry);
    void *context;
};

static int list_item(void *context, struct db_item *item)
{
    const struct name_scan *scan = context;
    struct entry entry;

    while (source_left(&item->value)) {
        if (!snapshot_entry_decode(scan->super, item, &entry) || entry.type != ENTRY_NAME)
            return -EBADMSG;
        if (entry.name.parent != scan->directory ||
            (entry.name.ino >= scan->from && scan->visit(scan->context, &entry)))
            return 1;
    }
    return 0;
}

static bool position_before(const struct segment *a, const struct segment *b)
{
    return a->generation != b->generation ? a->generation < b->generation : a->blocks < b->blocks;
}

/* The file must be at least as new as `known`, or somebody has put an old one in its place. */
static int scan_names(struct snapshot *snapshot, const struct segment *known,
                      struct name_scan *scan)
{
    struct snapshot_head head = {0};

    pthread_rwlock_rdlock(&snapshot->mapped);
    int err = snapshot->db.env ? read_head(snapshot, &head) : -ENOENT;
    if (!err && position_before(&head.position, known))
        err = -ESTALE;
    if (!err)
        err = db_scan(
            &snapshot->db,
            (struct db_key){SPACE_NAMES, key_pair(scan->directory, scan->from / CHUNK_INODES)},
            list_item, scan);
    pthread_rwlock_unlock(&snapshot->mapped);
    return MIN(err, 0);
}

static int shed_pages(struct snapshot *snapshot)
{
    if (pthread_mutex_trylock(&snapshot->updating))
        return 0;
    pthread_rwlock_wrlock(&snapshot->mapped);
    int err = snapshot->db.env ? db_remap(&snapshot->db) : 0;
    pthread_rwlock_unlock(&snapshot->mapped);
    pthread_mutex_unlock(&snapshot->updating);
    return err;
}

bool snapshot_list(struct snapshot *snapshot, uint32_t directory, uint32_t from,
                   int (*visit)(void *context, const struct entry *entry), void *context)
{
    struct segment known = snapshot->head.position;
    uint64_t epoch = snapshot->epoch;

    if (snapshot->status == SNAPSHOT_ABSENT)
        return true;
    if (snapshot->status == SNAPSHOT_BROKEN)
        return false;

    bool shed = ++snapshot->scans % SCANS_BETWEEN_REMAPS == 0;
    env_unlock_to_block(snapshot->env);
    int err =
        scan_names(snapshot, &known,
                   &(struct name_scan){&snapshot->env->super, directory, from, visit, context});
    if (!err && shed)
        err = shed_pages(snapshot);
    env_lock(snapshot->env);
    if (epoch != snapshot->epoch)
        return false;
    if (err && snapshot->status != SNAPSHOT_BROKEN) {
        snapshot_report_failure(snapshot, err, "rebuilding it from the device");
        snapshot->status = SNAPSHOT_BROKEN;
    }
    return !err;
}
