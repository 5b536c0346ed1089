/*
 * Writes what a download has gathered as one run of neighbouring clusters. While it goes on, a run
 * ends with a whole cluster, so that no cluster holds two downloads and none needs cleaning when
 * one of them goes.
 */
#include "cache/placement/private.h"

#define WRITE_BYTES (2 * MIB)
#define SHORT_RUN_CLUSTERS \
    2 /* is not cut: that is likely to be a whole file, which has just ended */

/* A run waits as it is written, so it holds no pointers. */
struct run_piece {
    uint32_t ino, index;
    uint32_t size;
};

struct run {
    VECTOR(struct run_piece) pieces;
    uint64_t bytes; /* of all that were listed */
    unsigned device;
    enum stream stream;
    uint32_t clusters; /* that it will open */
    bool ends_whole;   /* its last cluster has no room for the download's next piece */
};

static int by_order(const void *a, const void *b)
{
    const struct dirty_file *first = *(const struct dirty_file *const *)a;
    const struct dirty_file *second = *(const struct dirty_file *const *)b;

    return strcmp(first->locality, second->locality)
               ?: (first->ino > second->ino) - (first->ino < second->ino);
}

static int by_index(const void *a, const void *b)
{
    uint32_t first = ((const struct run_piece *)a)->index;
    uint32_t second = ((const struct run_piece *)b)->index;

    return (first > second) - (first < second);
}

/* A backlog may be many runs long. Those that were changed first are mostly the first. */
static bool is_long_enough(const struct placement *placement, const struct run *run)
{
    return run->bytes >
           dirty_gather_bytes(placement->dirty) + 2ULL * placement->env->super.cluster_size;
}

static void list_file(const struct placement *placement, const struct dirty_file *file,
                      bool growing, struct run *run)
{
    size_t first = run->pieces.count;
    struct node node;

    index_get(placement->index, file->ino, &node);
    list_for_each (const struct piece, piece, &file->pieces, link) {
        struct record record = piece_record(piece);

        if (is_long_enough(placement, run))
            break;
        if (growing && piece->index == node.size / placement->env->piece_bytes)
            continue;
        *vector_push(&run->pieces) =
            (struct run_piece){piece->ino, piece->index, record_size(&record)};
        run->bytes += record_size(&record);
    }
    if (run->pieces.count > first)
        qsort(run->pieces.items + first, run->pieces.count - first, sizeof(struct run_piece),
              by_index);
}

enum progress {
    HEAD_WRITTEN,
    UNNAMED, /* nginx renames a slice when it is complete, which changes its head */
    NAMED,
};

static enum progress progress_of(const struct placement *placement, const struct dirty_file *file)
{
    const struct piece *head = ram_find(placement->ram, file->ino, 0);

    if (!head || head->tier != TIER_DIRTY)
        return HEAD_WRITTEN;
    return head->key_length == SLICE_NAME_LENGTH ? NAMED : UNNAMED;
}

/* Leaves out what is likely to change again, unless that is most of it. */
static void list_pieces(const struct placement *placement, const struct host_buffer *download,
                        bool growing, struct run *run)
{
    VECTOR(const struct dirty_file *) files = {0};
    uint64_t bytes = 0, unfinished_bytes = 0, newest = 0;

    list_for_each (const struct dirty_file, file, &download->files, link) {
        if (bytes > 4 * dirty_gather_bytes(placement->dirty))
            break;
        *vector_push(&files) = file;
        bytes += file->bytes;
        unfinished_bytes += progress_of(placement, file) == UNNAMED ? file->bytes : 0;
        newest = MAX(newest, file->serial);
    }
    vector_sort(&files, by_order);
    for (size_t i = 0; i < files.count; i++) {
        const struct dirty_file *file = files.items[i];
        enum progress progress = growing ? progress_of(placement, file) : NAMED;

        if (progress != UNNAMED || 2 * unfinished_bytes > bytes)
            list_file(placement, file, progress != NAMED && file->serial == newest, run);
    }
    vector_free(&files);
}

/* Chooses the device, and ends the run before any file that is partly on another. */
static void choose_device(const struct placement *placement, struct run *run)
{
    unsigned chosen = NO_DEVICE;

    for (size_t i = 0; i < run->pieces.count; i++) {
        unsigned device = layout_device_of(placement, run->pieces.items[i].ino);

        if (chosen == NO_DEVICE)
            chosen = device;
        else if (device != NO_DEVICE && device != chosen)
            run->pieces.count = i;
    }
    run->device = layout_choose_device(placement, chosen);
}

/* Counts its clusters. If more is to follow, it leaves out a last one that it would not fill. */
static void fit_to_clusters(const struct placement *placement, bool growing, struct run *run)
{
    uint32_t cluster_size = placement->env->super.cluster_size;
    uint32_t room = writer_room(placement->records, run->device, run->stream);
    uint64_t most = divide_up(dirty_gather_bytes(placement->dirty), cluster_size);
    size_t whole = 0;

    for (size_t i = 0; i < run->pieces.count && run->clusters <= most; i++) {
        if (run->pieces.items[i].size > room) {
            whole = i;
            room = cluster_size - CLUSTER_HEADER_BYTES;
            run->clusters++;
        }
        room -= run->pieces.items[i].size;
    }
    run->ends_whole = room < placement->env->piece_bytes;
    if (whole && (run->clusters > most ||
                  (growing && !run->ends_whole && run->clusters > SHORT_RUN_CLUSTERS))) {
        run->pieces.count = whole;
        run->clusters--;
        run->ends_whole = true;
    }
}

static void plan_run(const struct placement *placement, const struct host_buffer *download,
                     struct run *run)
{
    struct space space = space_measure(placement->accounting);
    bool growing = !download_is_over(placement->dirty, download);

    list_pieces(placement, download, growing, run);
    if (!run->pieces.count)
        list_pieces(placement, download, false, run);
    choose_device(placement, run);
    /* Small objects die one by one, and cleaning up after them would move the download too. */
    run->stream = space_can_clean(&space) ? STREAM_DOWNLOADS : STREAM_NEW;
    fit_to_clusters(placement, growing, run);
}

/* Takes the pieces from `*next` on that are still dirty and fit in one cluster. */
static void take_cluster(const struct placement *placement, const struct run *run, size_t *next,
                         struct group *group)
{
    uint32_t room = writer_room(placement->records, run->device, run->stream);

    for (; *next < run->pieces.count; ++*next) {
        const struct run_piece *listed = &run->pieces.items[*next];
        struct piece *piece = ram_find(placement->ram, listed->ino, listed->index);

        if (!piece || piece->tier != TIER_DIRTY)
            continue;

        struct record record = piece_record(piece);
        if (record_size(&record) > room && group->items.count)
            return;
        if (record_size(&record) > room)
            room = placement->env->super.cluster_size - CLUSTER_HEADER_BYTES;
        room -= record_size(&record);
        *vector_push(&group->items) = (struct group_item){.piece = piece};
    }
}

static int write_run(struct placement *placement, const struct run *run)
{
    unsigned per_write = WRITE_BYTES / placement->env->super.cluster_size;
    struct group group = {0};
    size_t next = 0;
    int err = 0;

    for (unsigned clusters = 1; err >= 0 && next < run->pieces.count; clusters++) {
        take_cluster(placement, run, &next, &group);
        err = layout_cluster(placement, &group, run->device, run->stream);

        bool last = next == run->pieces.count;
        if (!last || run->ends_whole)
            writer_close_stream(placement->records, run->device, run->stream);
        if (err || (!last && clusters % per_write))
            continue;
        write_lock_note_progress(placement->env); /* writers fill the room while the disk works */
        err = writer_flush(placement->records, false);
    }
    vector_free(&group.items);
    return MIN(err, 0);
}

int pack_run(struct placement *placement, const struct host_buffer *download)
{
    struct run run = {0};

    plan_run(placement, download, &run);

    bool turn = members_take_turn(placement->members, run.device);
    clusters_find_run(placement->clusters, run.device, run.clusters);

    int err = write_run(placement, &run);
    members_end_turn(placement->members, run.device, turn);
    placement->env->counters.runs_written++;
    vector_free(&run.pieces);
    return err;
}
