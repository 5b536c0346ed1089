/* Answering the calls that clients wait for. */
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "hub.h"

/* The client has not heard of any handle that a predecessor gave it in this call. */
static void drop_unheard_handles(const struct job *job)
{
    const struct question *question = &job->question;
    struct handle *handle;

    if (question->kind != CALL_OPEN && question->kind != CALL_APPENDER)
        return;
    if ((handle = handle_at(job->client, question->handle)))
        handle_drop(handle);
    if (question->body && (handle = handle_at(job->client, question->body - 1)))
        handle_drop(handle);
}

/* `retries` is how many daemons have died over it. */
static int carry_out(struct job *job, const struct question *shared, unsigned retries)
{
    static int (*const by_path[])(struct job *) = {
        [CALL_OPEN] = call_open,   [CALL_APPENDER] = call_appender, [CALL_STAT] = call_stat,
        [CALL_PROBE] = call_probe, [CALL_UNLINK] = call_unlink,     [CALL_MKDIR] = call_mkdir,
    };
    struct question *question = &job->question;

    memcpy(question, shared, offsetof(struct question, path));
    atomic_signal_fence(memory_order_seq_cst); /* the compiler must not read it again */
    if (*job->done)
        return 0;
    if (job->client->closed)
        return -ESHUTDOWN;
    if (retries)
        drop_unheard_handles(job);
    if (retries > RETRIES_MAX && question->kind != CALL_BARRIER)
        return FALLBACK_PATH;
    if (question->kind == CALL_BARRIER)
        return 0;
    if (question->kind == CALL_READ)
        return call_read(job);
    if (question->kind > CALL_MKDIR || !path_copy(question->path, shared->path, PATH_BYTES))
        return -EINVAL;
    return by_path[question->kind](job);
}

/* Neither padding, nor what was found on the way to a refusal, is the client's to know. */
static void trim_attr(struct ucfs_attr *attr, bool is_wanted)
{
    size_t kept = is_wanted ? offsetof(struct ucfs_attr, lost) : 0;

    memset((char *)attr + kept, 0, sizeof(*attr) - kept);
}

static void finish_reply(struct reply *reply, int verdict)
{
    reply->verdict = verdict;
    trim_attr(&reply->attr, !verdict);
    trim_attr(&reply->body, !verdict);
    count_verdict(verdict);
    tally.client_round_trips++;
}

static void answer(struct client *client, unsigned index)
{
    struct call *call = &client->area->calls[index];
    bool is_repeated = client->repeated >> index & 1;
    struct job job;

    job.client = client;
    job.data = client->area->data[index];
    job.room = SMALL_FILE_MAX;
    memset(&job.reply, 0, sizeof(job.reply));
    job.done = &client->calls_done[index];
    if (!is_repeated)
        *job.done = 0;
    client->call_retries[index] = is_repeated ? client->call_retries[index] % UINT8_MAX + 1 : 0;
    client->repeated &= ~(UINT64_C(1) << index);
    call->is_taken = true;
    client->area->asking &= ~(UINT64_C(1) << index);
    client->calls |= UINT64_C(1) << index;
    client->users++;

    rings_drain();
    holds_expire_absent();
    client_verify(client);
    if (!hub.board->may_defer)
        update_may_defer();
    job.reply.epoch = hub.board->epoch;
    finish_reply(&job.reply, carry_out(&job, &call->question, client->call_retries[index]));
    memcpy(&call->reply, &job.reply, sizeof(job.reply));
    client->calls &= ~(UINT64_C(1) << index);
    hub.was_active = true;

    if (atomic_exchange(&call->state, CALL_ANSWERED) == CALL_ASLEEP) {
        order_unlock();
        syscall(SYS_futex, &call->state, FUTEX_WAKE, 1, NULL, NULL, 0);
        order_lock();
    }
    client_put(client);
}

static uint64_t waiting_calls(const struct client *client)
{
    return client->area->asking & ~client->calls;
}

bool calls_are_waiting(void)
{
    for (unsigned i = 0; i < hub.count; i++)
        if (waiting_calls(hub.admitted[i]))
            return true;
    return false;
}

/* In this order: a client that goes on to its next call clears `is_taken` before the state. */
void calls_recover(struct client *client)
{
    for (unsigned index = 0; index < CALLS; index++) {
        const struct call *call = &client->area->calls[index];

        if (call->state != CALL_ANSWERED && call->is_taken)
            client->repeated |= UINT64_C(1) << index;
    }
    client->area->asking |= client->repeated;
}

/* Clients take turns, and so do each one's calls. */
bool calls_answer_one(void)
{
    static unsigned turn;

    for (unsigned tried = 0; tried < hub.count; tried++) {
        struct client *client = hub.admitted[turn++ % hub.count];
        uint64_t waiting = waiting_calls(client);
        uint64_t later = waiting >> client->last_call >> 1 << client->last_call << 1;

        if (waiting) {
            client->last_call = __builtin_ctzll(later ? later : waiting);
            answer(client, client->last_call);
            return true;
        }
    }
    return false;
}
