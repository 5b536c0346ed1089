/* Writes the staged clusters out. */
#include "store/records/private.h"

#define BATCH_MAX 32
#define RELOCATION_ROUNDS 32

struct batch {
    struct staged *clusters[BATCH_MAX];
    struct iovec parts[BATCH_MAX];
    struct device_request requests[BATCH_MAX];
    size_t cluster_count, request_count;
};

static void pad(struct staged *staged, uint32_t size)
{
    memset(staged->bytes + staged->used, 0, size - staged->used);
    staged->used = size;
}

/* If this cluster starts where the last one ends, they go out as one write. */
static bool extend_last_request(struct records *records, struct batch *batch,
                                const struct staged *next)
{
    if (!batch->cluster_count)
        return false;

    struct staged *last = batch->clusters[batch->cluster_count - 1];
    if (last->open || last->id + 1 != next->id || next->written || last->alone || next->alone)
        return false;
    pad(last, records->env->super.cluster_size);
    batch->parts[batch->cluster_count - 1].iov_len = last->used - last->written;
    batch->requests[batch->request_count - 1].count++;
    return true;
}

static void add_to_batch(struct records *records, struct batch *batch, struct staged *staged)
{
    struct iovec *part = &batch->parts[batch->cluster_count];
    uint32_t cluster_size = records->env->super.cluster_size;

    /* Skipping a run's small gaps would cost a disk a turn each. */
    pad(staged,
        round_up(staged->used, staged->in_run && !staged->open ? cluster_size : BLOCK_BYTES));
    *part = (struct iovec){staged->bytes + staged->written, staged->used - staged->written};
    if (!extend_last_request(records, batch, staged))
        batch->requests[batch->request_count++] = (struct device_request){
            .device = member_of(records->members, staged->id)->device,
            .parts = part,
            .count = 1,
            .offset = cluster_offset(&records->env->super, staged->id) + staged->written,
        };
    batch->clusters[batch->cluster_count++] = staged;
}

static void gather_batch(struct records *records, struct batch *batch, bool all)
{
    list_for_each (struct staged, staged, &records->staged, link) {
        staged->failed |= !member_of(records->members, staged->id)->online;
        if (staged->failed || batch->cluster_count == BATCH_MAX)
            continue;
        if (staged->written == staged->used && !staged->open)
            staged_release(records, staged);
        else if (staged->written < staged->used && (all || !staged->open))
            add_to_batch(records, batch, staged);
    }
}

static void note_result(struct records *records, struct staged *staged,
                        const struct device_request *request)
{
    if (!request->result)
        staged->written = staged->used;
    else if (request->count > 1 && !member_of(records->members, staged->id)->refusing)
        staged->alone = true;
    else
        staged->failed = true;
    staged_note(records, staged);
}

/* Marks the clusters that fail. */
static void write_batches(struct records *records, bool all)
{
    struct batch batch;

    do {
        batch.cluster_count = 0;
        batch.request_count = 0;
        gather_batch(records, &batch, all);
        members_submit(records->members, batch.requests, batch.request_count);

        struct staged **staged = batch.clusters;
        for (size_t i = 0; i < batch.request_count; i++) {
            for (int part = 0; part < batch.requests[i].count; part++, staged++) {
                note_result(records, *staged, &batch.requests[i]);
            }
        }
    } while (batch.cluster_count);
}

/* ---- Failed writes ---- */

/* With nowhere to move them to, its records are given up: a commit must not wait for ever. */
static void relocate(struct records *records, struct staged *staged)
{
    journal_retire_cluster(records->journal, staged->id);
    if (cleaner_clean(records, staged->id))
        cleaner_drop_rest(records, staged->id, &(struct map){0});
    staged_release(records, staged);
}

/* If the only device refuses everything, moving would just use up its clusters. */
static bool worth_relocating(struct records *records)
{
    bool worth = true;

    list_for_each (struct staged, staged, &records->staged, link) {
        const struct member *member = member_of(records->members, staged->id);

        if (staged->failed && member->online && member->refusing) {
            staged->failed = false;
            worth = false;
        } else if (staged->failed) { /* so that nothing moves from one bad cluster to another */
            staged_close(records, staged);
        }
    }
    return worth;
}

static struct staged *first_failed(struct records *records)
{
    list_for_each (struct staged, staged, &records->staged, link) {
        if (staged->failed)
            return staged;
    }
    return NULL;
}

int writer_flush(struct records *records, bool all)
{
    int moved = 0;

    for (unsigned round = 0; round < RELOCATION_ROUNDS; round++) {
        write_batches(records, all);
        if (!first_failed(records))
            return moved;
        if (!worth_relocating(records))
            break;
        for (struct staged *staged; (staged = first_failed(records)); moved++)
            relocate(records, staged);
    }
    return -EIO;
}
