/*
 * What is known of directories, so that a store need not ask. Every reply tells of the last
 * directory on its path. To forget something here, or to be wrong by a collision, costs only a
 * round trip.
 */
#include "preload.h"

#define WAYS 4

uint64_t path_hash(const char *path, size_t length)
{
    return keyed_hash(path, length, 0) | 1;
}

void target_complete(struct target *target)
{
    target->name = last_name(target->path);
    target->hash = path_hash(target->path, strlen(target->path));
}

static size_t parent_length(const char *path, size_t length)
{
    const char *slash = memrchr(path, '/', length);

    return slash ? (size_t)(slash - path) : 0;
}

static const struct directory_slot *slot_for(const struct session *session,
                                             const struct directory_facts *facts)
{
    return &session->board->directories[slot_of(facts->key)];
}

bool lease_lasts(const struct session *session, const struct directory_facts *facts)
{
    return facts->flags & DIRECTORY_LEASED && slot_for(session, facts)->lease == facts->lease;
}

bool is_still_leaf(const struct session *session, const struct directory_facts *facts)
{
    return facts->flags & DIRECTORY_LEAF && slot_for(session, facts)->shape == facts->shape;
}

bool directory_is_quiet(const struct session *session, const struct directory_facts *facts)
{
    return !session->board->watched[bucket_of(facts->key, ATTRIBUTES)];
}

bool name_is_quiet(const struct session *session, const struct directory_facts *facts,
                   uint32_t epoch, const char *name)
{
    return facts->flags & DIRECTORY_WRITABLE && session->board->epoch == epoch &&
           directory_is_quiet(session, facts) &&
           !session->board->watched[bucket_of(facts->key, name)];
}

/* ---- The table ---- */

static struct known_directory *set_of(struct session *session, uint64_t hash)
{
    return &session->directories[(hash >> 32) % (KNOWN_DIRECTORIES / WAYS) * WAYS];
}

static bool is_current(const struct session *session, const struct known_directory *known)
{
    return known->hash && known->epoch == session->board->epoch &&
           (!known->is_absent || lease_lasts(session, &known->facts));
}

/* A set is in order of use. Returns its first place, to which `hash` or the oldest has moved. */
static struct known_directory *bring_forward(struct known_directory *set, uint64_t hash)
{
    size_t at = 0;

    while (at < WAYS - 1 && set[at].hash != hash)
        at++;

    struct known_directory found = set[at];
    memmove(set + 1, set, at * sizeof(*set));
    *set = found;
    return set;
}

static struct known_directory *entry_for(struct session *session, uint64_t hash)
{
    struct known_directory *set = set_of(session, hash);

    for (size_t at = 0; at < WAYS; at++)
        if (set[at].hash == hash)
            return &set[at];
    return NULL;
}

/* Of the first `length` bytes of the target's path. Valid until the table is next used. */
static const struct known_directory *recall(const struct target *target, size_t length)
{
    uint64_t hash = path_hash(target->path, length);
    const struct known_directory *known = entry_for(target->session, hash);

    if (!known || !is_current(target->session, known))
        return NULL;
    return bring_forward(set_of(target->session, hash), hash);
}

static void remember(const struct target *target, size_t length, struct known_directory known)
{
    known.hash = path_hash(target->path, length);
    *bring_forward(set_of(target->session, known.hash), known.hash) = known;
}

static void forget(struct session *session, uint64_t hash)
{
    struct known_directory *known = entry_for(session, hash);

    if (known)
        known->hash = 0;
}

/* ---- Learning ---- */

/* The path leads no further than the reply's directory. */
static void learn_missing(const struct target *target, const struct reply *reply, bool is_fresh)
{
    const char *next = strchr(target->path + reply->directory.length + 1, '/');

    for (const char *slash = next; slash; slash = strchr(slash + 1, '/'))
        forget(target->session, path_hash(target->path, slash - target->path));
    if (next && is_fresh && reply->directory.flags & DIRECTORY_LEASED)
        remember(target, next - target->path,
                 (struct known_directory){0, reply->epoch, true, reply->directory});
}

int directories_call(const struct target *target, struct exchange *exchange)
{
    struct session *session = target->session;
    const struct reply *reply = &exchange->reply;
    uint64_t additions = session->additions;

    exchange->path = target->path;

    int verdict = channel_call(session, exchange);
    if (!(reply->directory.flags & DIRECTORY_KNOWN))
        return verdict;
    remember(target, reply->directory.length,
             (struct known_directory){0, reply->epoch, false, reply->directory});
    /* A lease does not keep out this process's other threads. */
    if (verdict == -ENOENT)
        learn_missing(target, reply,
                      session->last_addition[reply->directory.key % ADDITION_SLOTS] <= additions);
    return verdict;
}

static struct probe *probe_for(struct session *session, uint64_t key, uint32_t serial)
{
    for (struct probe *probe = session->probes; probe < session->probes + PROBES; probe++)
        if (probe->key == key && probe->first == serial - serial % PROBE_NAMES)
            return probe;
    return NULL;
}

void directory_note_added(const struct target *target, uint64_t key)
{
    struct session *session = target->session;
    struct probe *probe;
    uint32_t serial;

    session->last_addition[key % ADDITION_SLOTS] = ++session->additions;
    forget(session, target->hash);
    if (serial_of(target->name, &serial) && (probe = probe_for(session, key, serial)))
        probe->absent &= ~(UINT64_C(1) << serial % PROBE_NAMES);
}

/* ---- Finding ---- */

static size_t directory_length(const struct target *target)
{
    return parent_length(target->path, strlen(target->path));
}

void directory_doubt(const struct target *target, const struct directory_facts *facts)
{
    if (facts->flags & DIRECTORY_LEAF && !is_still_leaf(target->session, facts))
        forget(target->session, path_hash(target->path, directory_length(target)));
}

static int probe_name(const struct target *target, struct directory_facts *facts, uint32_t *epoch,
                      uint64_t *absent)
{
    struct exchange exchange = {.kind = CALL_PROBE};
    int verdict = directories_call(target, &exchange);

    *facts = exchange.reply.directory;
    *epoch = exchange.reply.epoch;
    *absent = exchange.reply.absent;
    return verdict;
}

int directory_find(const struct target *target, struct directory_facts *facts, uint32_t *epoch)
{
    size_t length = directory_length(target);
    const struct known_directory *known = recall(target, length);

    if (known && !known->is_absent) {
        *facts = known->facts;
        *epoch = known->epoch;
        return 0;
    }
    if (known ||
        ((known = recall(target, parent_length(target->path, length))) && known->is_absent))
        return -ENOENT;
    return probe_name(target, facts, epoch, &(uint64_t){0});
}

static bool recall_free(const struct target *target, uint32_t serial, struct directory_facts *facts,
                        uint32_t *epoch)
{
    const struct known_directory *known = recall(target, directory_length(target));
    const struct probe *probe =
        known && !known->is_absent ? probe_for(target->session, known->facts.key, serial) : NULL;

    if (!probe || probe->epoch != known->epoch || !(probe->absent >> serial % PROBE_NAMES & 1))
        return false;
    *facts = known->facts;
    *epoch = known->epoch;
    facts->lease = probe->lease;
    facts->flags |= DIRECTORY_LEASED;
    return lease_lasts(target->session, facts);
}

int directory_find_free(const struct target *target, struct directory_facts *facts, uint32_t *epoch)
{
    struct session *session = target->session;
    uint32_t serial = 0;
    bool is_serial = serial_of(target->name, &serial);
    uint64_t absent;

    if (is_serial && recall_free(target, serial, facts, epoch))
        return 0;

    int verdict = probe_name(target, facts, epoch, &absent);
    if (verdict)
        return verdict;
    if (is_serial && facts->flags & DIRECTORY_LEASED) {
        struct probe *probe = probe_for(session, facts->key, serial);

        *(probe ? probe : &session->probes[session->next_probe++ % PROBES]) =
            (struct probe){facts->key, absent, serial - serial % PROBE_NAMES, facts->lease, *epoch};
    }
    return absent >> serial % PROBE_NAMES & 1 ? 0 : FALLBACK_FLAGS;
}

/* ---- Making ---- */

/* `absent` has its parent's facts. Under the lease, no other process can make it too. */
static int make_unasked(const struct target *target, struct known_directory absent,
                        const struct number *number, mode_t mode)
{
    struct session *session = target->session;
    struct directory_facts facts = {
        .key = number->key,
        .gid = absent.facts.gid,
        .shape = session->board->directories[slot_of(number->key)].shape,
        .flags = DIRECTORY_KNOWN | DIRECTORY_LEAF |
                 (absent.facts.flags & (DIRECTORY_WRITABLE | DIRECTORY_SETGID)),
    };
    const struct message *message = channel_send(
        session,
        &(struct outgoing){
            .kind = MESSAGE_MKDIR, .path = target->path, .mode = mode, .epoch = absent.epoch});
    int verdict =
        channel_verdict(session, message,
                        name_is_quiet(session, &absent.facts, absent.epoch, target->name) &&
                            lease_lasts(session, &absent.facts));

    directory_note_added(target, absent.facts.key);
    if (!verdict)
        remember(target, strlen(target->path),
                 (struct known_directory){0, absent.epoch, false, facts});
    return verdict;
}

int directory_make(const struct target *target, mode_t mode)
{
    const struct known_directory *known = recall(target, strlen(target->path));
    struct exchange exchange = {.kind = CALL_MKDIR, .mode = mode, .may_unlock = true};
    struct number number;

    if (known && !known->is_absent)
        return -EEXIST;
    /* Others may rename into a leaf without asking, so it takes a call to end that. */
    if (known && !(known->facts.flags & DIRECTORY_LEAF) &&
        (mode & ~(S_IRWXG | S_IRWXO)) == S_IRWXU && channel_take_number(target->session, &number))
        return make_unasked(target, *known, &number, mode);
    return directories_call(target, &exchange);
}
