/* Messages and calls, through the memory that is shared with the daemon. */
#include <linux/futex.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>

#include "preload.h"
#include "spin.h"

#define BELL_BYTES (RING_BYTES / 4)   /* the daemon is woken for this much */
#define REWIND_BYTES (RING_BYTES / 4) /* an empty ring starts again, so as to touch few pages */
#define LIVENESS_TIME (100 * MILLISECONDS)
#define LOCKED_CALL 0 /* is for whoever keeps the lock, and so is always free */

static _Thread_local struct spin spin
    __attribute__((tls_model("initial-exec"))) = {.is_strict = true};

struct buffer *buffer_new(size_t capacity)
{
    struct buffer *buffer = malloc(sizeof(*buffer) + capacity);

    if (buffer)
        *buffer = (struct buffer){1, capacity};
    return buffer;
}

void buffer_put(struct buffer *buffer)
{
    if (buffer && --buffer->references == 0)
        free(buffer);
}

static void ring_bell(const struct session *session)
{
    eventfd_write(session->bell, 1);
}

/* Needs no lock. The daemon sends nothing after its welcome, so any event is the end. */
static bool has_hung_up(const struct session *session)
{
    struct pollfd socket = {.fd = session->socket, .events = POLLIN};

    return socket.fd < 0 || poll(&socket, 1, 0) > 0;
}

bool channel_is_alive(struct session *session)
{
    session->is_dead = session->is_dead || has_hung_up(session);
    return !session->is_dead;
}

/* A daemon that lives drops an honest client only if it may no longer write. */
int channel_error(struct session *session)
{
    return channel_is_alive(session) ? -EROFS : -ENOTCONN;
}

/* ---- Calls ---- */

static bool is_answered(void *call)
{
    return ((struct call *)call)->state == CALL_ANSWERED;
}

/* Needs no lock. False if the daemon has gone. */
static bool ask(const struct session *session, unsigned index)
{
    struct call *call = &session->area->calls[index];
    struct timespec patience = timespec_of(LIVENESS_TIME);
    uint32_t asked = CALL_ASKED;

    call->is_taken = false;
    call->state = CALL_ASKED;
    session->area->asking |= UINT64_C(1) << index;
    if (!session->board->listening)
        ring_bell(session);
    if (spin_until(&spin, is_answered, call) ||
        !atomic_compare_exchange_strong(&call->state, &asked, CALL_ASLEEP))
        return true;
    while (!is_answered(call)) {
        syscall(SYS_futex, &call->state, FUTEX_WAIT, CALL_ASLEEP, &patience, NULL, 0);
        if (!is_answered(call) && has_hung_up(session))
            return false;
    }
    return true;
}

static bool copy_in(struct buffer **buffer, const char *bytes, size_t size)
{
    *buffer = size ? buffer_new(size) : NULL;
    if (*buffer)
        memcpy((*buffer)->bytes, bytes, size);
    return *buffer || !size;
}

/* Needs no lock. */
static bool converse(const struct session *session, unsigned index, struct exchange *exchange)
{
    struct call *call = &session->area->calls[index];
    struct reply *reply = &exchange->reply;

    call->question.kind = exchange->kind;
    call->question.handle = exchange->handle;
    call->question.body = exchange->body;
    call->question.mode = exchange->mode;
    call->question.size = exchange->size;
    call->question.offset = exchange->offset;
    if (exchange->path)
        memcpy(call->question.path, exchange->path, strlen(exchange->path) + 1);
    if (!ask(session, index))
        return false;
    *reply = call->reply;

    const char *data = session->area->data[index];
    if (!reply->verdict && !(copy_in(&exchange->data, data, reply->size) &&
                             copy_in(&exchange->body_data, data + reply->size, reply->body.size)))
        reply->verdict = -ENOMEM;
    return true;
}

static bool converse_unlocked(struct session *session, struct exchange *exchange)
{
    uint64_t free_calls;

    while (!(free_calls = ~(session->busy_calls | UINT64_C(1) << LOCKED_CALL)))
        lock_wait(&session->call_ended);

    unsigned index = __builtin_ctzll(free_calls);
    session->busy_calls |= UINT64_C(1) << index;
    lock_drop();

    bool answered = converse(session, index, exchange);
    lock_take();
    session->busy_calls &= ~(UINT64_C(1) << index);
    pthread_cond_signal(&session->call_ended);
    return answered;
}

/* Nobody else has seen it yet. */
static void drop_data(struct exchange *exchange)
{
    free(exchange->data);
    free(exchange->body_data);
    exchange->data = exchange->body_data = NULL;
}

int channel_call(struct session *session, struct exchange *exchange)
{
    bool answered =
        !session->is_dead && (exchange->may_unlock ? converse_unlocked(session, exchange)
                                                   : converse(session, LOCKED_CALL, exchange));

    session->is_dead |= !answered;
    if (session->is_dead || exchange->reply.verdict == -ESHUTDOWN)
        exchange->reply = (struct reply){.verdict = -ENOTCONN};
    if (exchange->reply.verdict)
        drop_data(exchange);
    return exchange->reply.verdict;
}

int channel_barrier(struct session *session)
{
    struct exchange exchange = {.kind = CALL_BARRIER};
    int verdict = channel_call(session, &exchange);

    drop_data(&exchange);
    return verdict;
}

/* ---- Messages ---- */

static uint64_t unread_bytes(const struct session *session)
{
    return session->tail - session->area->head;
}

static struct message *message_at_tail(const struct session *session)
{
    return (struct message *)(session->area->ring + session->tail % RING_BYTES);
}

static bool make_room(struct session *session, uint64_t bytes)
{
    uint64_t at = session->tail % RING_BYTES;
    bool rewinds = at >= REWIND_BYTES + bytes && !unread_bytes(session);
    uint64_t skipped = rewinds || at + bytes > RING_BYTES ? RING_BYTES - at : 0;

    bool is_full = unread_bytes(session) + skipped + bytes > RING_BYTES ||
                   session->messages - session->area->applied >= MESSAGES_MAX;

    if (is_full && channel_barrier(session))
        return false;
    if (skipped) {
        message_at_tail(session)->kind = MESSAGE_SKIP;
        session->tail += skipped;
    }
    return true;
}

const struct message *channel_send(struct session *session, const struct outgoing *outgoing)
{
    size_t path_bytes = outgoing->path ? strlen(outgoing->path) + 1 : 0;
    uint64_t bytes = message_bytes(path_bytes, outgoing->size);

    if (session->is_dead || session->area->closed || !make_room(session, bytes))
        return NULL;

    struct message *message = message_at_tail(session);
    uint64_t before = unread_bytes(session);
    int64_t now = steady_now();
    *message = (struct message){
        .kind = outgoing->kind,
        .handle = outgoing->handle,
        .path_bytes = path_bytes,
        .data_bytes = outgoing->size,
        .stamp = now,
        .mtime = outgoing->mtime,
        .mode = outgoing->mode,
        .epoch = outgoing->epoch,
    };
    if (path_bytes)
        memcpy(message + 1, outgoing->path, path_bytes);
    if (outgoing->size)
        memcpy((char *)(message + 1) + path_bytes, outgoing->data, outgoing->size);
    session->area->tail = session->tail += bytes;
    session->messages++;

    bool is_attended = now < session->board->attended_until;
    if (!is_attended || before / BELL_BYTES != (before + bytes) / BELL_BYTES ||
        session->messages - session->area->applied == MESSAGES_MAX / 2)
        ring_bell(session);
    return is_attended || channel_is_alive(session) ? message : NULL;
}

int channel_verdict(struct session *session, const struct message *message, bool is_safe)
{
    const struct area *area = session->area;

    is_safe = is_safe && session->board->may_defer && !area->lapsed && !area->closed;
    if (message && !is_safe && unread_bytes(session))
        channel_barrier(session);
    if (message && (is_safe || !unread_bytes(session)))
        return message->verdict;
    return channel_error(session);
}

bool channel_take_number(struct session *session, struct number *number)
{
    if (session->numbers_taken == session->area->supplied)
        channel_barrier(session);

    uint32_t left = session->area->supplied - session->numbers_taken;
    if (!left)
        return false;
    if (left == NUMBERS / 2)
        ring_bell(session);
    *number = session->area->numbers[session->numbers_taken++ % NUMBERS];
    return true;
}

long fall_back(struct session *session, enum fallback reason)
{
    channel_send(session, &(struct outgoing){.kind = MESSAGE_FALLBACK, .mode = reason});
    return PASS;
}
