/*
 * Lazy reads. A read starts at once while its device has room for it, so an idle disk adds no
 * wait. The others queue, start in one sweep across the disk, and take close neighbours along.
 */
#include "store/members/private.h"

#define READS_IN_FLIGHT 8
#define OVERTAKES_MAX 32     /* bounds the wait */
#define MERGE_GAP (32 * KIB) /* far cheaper to read through than to seek over */

/* Lives on its waiting thread's stack. */
struct queued_read {
    struct list link;
    void *buffer;
    uint64_t start, end;
    unsigned overtaken;
    enum {
        QUEUED,
        STARTED,
        SERVED
    } state;
    int result;
};

static struct queued_read *next_in_sweep(struct member *member)
{
    struct queued_read *oldest = list_first(struct queued_read, &member->waiting_reads, link);
    struct queued_read *best = oldest;

    if (!oldest || oldest->overtaken >= OVERTAKES_MAX)
        return oldest;
    /* The subtraction wraps, which puts everything behind the arm after everything ahead of it. */
    list_for_each (struct queued_read, read, &member->waiting_reads, link) {
        read->overtaken++;
        if (read->start - member->arm < best->start - member->arm)
            best = read;
    }
    return best;
}

/* Moves the queued reads near `whole` to `merged`, and widens it to cover them. */
static void gather_neighbours(struct member *member, struct queued_read *whole, size_t size_max,
                              struct list *merged)
{
    list_for_each (struct queued_read, read, &member->waiting_reads, link) {
        uint64_t start = MIN(whole->start, read->start);
        uint64_t end = MAX(whole->end, read->end);

        if (read->start > whole->end + MERGE_GAP || whole->start > read->end + MERGE_GAP ||
            end - start > size_max)
            continue;
        whole->start = start;
        whole->end = end;
        list_append(merged, &read->link);
    }
}

static void serve(struct members *members, struct member *member, struct queued_read *own)
{
    struct queued_read whole = *own;
    struct list merged;

    list_init(&merged);
    gather_neighbours(member, &whole, members->env->super.cluster_size, &merged);
    if (list_empty(&merged)) {
        own->result = member_read(members, member, own->buffer, own->end - own->start, own->start);
        return;
    }

    uint8_t *buffer = buffer_take(members->env, whole.end - whole.start);
    int err = member_read(members, member, buffer, whole.end - whole.start, whole.start);
    list_append(&merged, &own->link);
    list_for_each (struct queued_read, read, &merged, link) {
        if (!err)
            memcpy(read->buffer, buffer + (read->start - whole.start), read->end - read->start);
        read->result = err;
        read->state = SERVED;
        members->env->counters.reads_merged += read != own;
        list_remove(&read->link);
    }
    buffer_give_back(members->env, buffer);
}

static void hand_on(struct members *members, struct member *member)
{
    struct queued_read *next = next_in_sweep(member);

    if (next) {
        list_remove(&next->link);
        next->state = STARTED;
    } else {
        member->reads_in_flight--;
    }
    pthread_cond_broadcast(&members->read_ended);
}

int members_read_in_order(struct members *members, uint32_t id, uint32_t offset, void *buffer,
                          size_t size)
{
    struct member *member = &members->each[cluster_device(id)];
    uint64_t start = cluster_offset(&members->env->super, id) + offset;
    struct queued_read read = {.buffer = buffer, .start = start, .end = start + size};

    if (!members->env->config.lazy_reads)
        return member_read(members, member, buffer, size, start);
    list_init(&read.link);
    if (member->reads_in_flight < READS_IN_FLIGHT) {
        member->reads_in_flight++;
    } else {
        list_append(&member->waiting_reads, &read.link);
        while (read.state == QUEUED)
            env_wait(members->env, &members->read_ended);
    }
    if (read.state != SERVED) {
        serve(members, member, &read);
        hand_on(members, member);
    }
    return read.result;
}
