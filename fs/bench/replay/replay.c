/*
 * Threads take requests in the trace's order. A thread claims an entry for as long as the store
 * works on it, and others that want it wait, as a proxy collapses requests for one URL.
 */
#include "replay/replay.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/queue.h>
#include <unistd.h>

#include "replay/scratch.h"
#include "workload/content.h"
#include "workload/util.h"

enum {
    BATCH_MAX = 16
};
static const int64_t BATCH_TIMEOUT = 50 * MILLISECOND, LONGEST_SLEEP = 100 * MILLISECOND;

atomic_bool replay_interrupted;

struct entry {
    struct item item; /* belongs to whoever has claimed the entry */
    TAILQ_ENTRY(entry) link;
    bool cached, claimed;
};

struct proxy {
    const struct trace *trace;
    const struct replay_config *config;
    struct store *store;
    struct entry *entries; /* one for each of the trace's objects */
    atomic_bool failed;

    pthread_mutex_t lock; /* guards all below, and the entries' links and flags */
    pthread_cond_t released;
    TAILQ_HEAD(, entry) lru; /* cached entries that nobody has claimed, oldest first */
    uint64_t used;           /* by entries that are cached or being written */
    size_t next, end;        /* requests */
    int64_t due;             /* when the last request taken should start */
    struct outcome *outcome;
};

/* A request whose entry has been claimed. */
struct job {
    const struct request *request;
    struct entry *entry;
    uint64_t place;
    int64_t start;
};

struct worker {
    struct proxy *proxy;
    pthread_t thread;
    struct tally tally;
    struct job hits[BATCH_MAX]; /* still to be read */
    size_t hit_count;
    void *buffer; /* for the entry being stored */
    size_t buffer_size;
};

static bool stopping(const struct proxy *proxy)
{
    return proxy->failed || replay_interrupted;
}

static void check(struct proxy *proxy, int result, const char *step, const struct object *object)
{
    if (!result || atomic_exchange(&proxy->failed, true))
        return;
    proxy->outcome->error = result;
    proxy->outcome->failed_step = step;
    proxy->outcome->culprit = object;
}

/* ---- Claims: the lock is held throughout ---------------------------------------------------- */

static void claim(struct proxy *proxy, struct entry *entry)
{
    while (entry->claimed)
        pthread_cond_wait(&proxy->released, &proxy->lock);
    entry->claimed = true;
    if (entry->cached)
        TAILQ_REMOVE(&proxy->lru, entry, link);
}

static void release(struct proxy *proxy, struct entry *entry)
{
    entry->claimed = false;
    if (entry->cached)
        TAILQ_INSERT_TAIL(&proxy->lru, entry, link);
    pthread_cond_broadcast(&proxy->released);
}

/* Lets go of the lock while the store works. */
static void drop(struct proxy *proxy, struct entry *entry)
{
    entry->cached = false;
    proxy->used -= entry->item.size;
    pthread_mutex_unlock(&proxy->lock);
    check(proxy, proxy->store->scheme->remove(proxy->store, &entry->item), "removing",
          entry->item.object);
    pthread_mutex_lock(&proxy->lock);
}

static bool reserve(struct proxy *proxy, uint32_t size)
{
    uint64_t capacity = proxy->config->capacity;

    while (size <= capacity && proxy->used + size > capacity && !TAILQ_EMPTY(&proxy->lru)) {
        struct entry *oldest = TAILQ_FIRST(&proxy->lru);

        claim(proxy, oldest);
        drop(proxy, oldest);
        release(proxy, oldest);
    }
    if (proxy->used + size > capacity)
        return false;
    proxy->used += size;
    return true;
}

/* ---- Serving -------------------------------------------------------------------------------- */

static const void *make_entry(struct worker *worker, const struct item *item)
{
    if (item->streamed)
        return NULL;
    if (item->size > worker->buffer_size) {
        worker->buffer = must_have(realloc(worker->buffer, item->size));
        worker->buffer_size = item->size;
    }
    entry_fill(worker->buffer, item->object, item->version);
    return worker->buffer;
}

/* Returns whether the entry was stored. */
static bool fetch(struct worker *worker, const struct job *job)
{
    struct proxy *proxy = worker->proxy;
    struct item *item = &job->entry->item;
    const struct item *page = NULL;

    pthread_mutex_lock(&proxy->lock);
    if (job->entry->cached)
        drop(proxy, job->entry);

    bool fits = reserve(proxy, item->size);

    if (proxy->config->hints && job->request->page != NO_OBJECT &&
        proxy->entries[job->request->page].cached)
        page = &proxy->entries[job->request->page].item;
    pthread_mutex_unlock(&proxy->lock);
    if (!fits)
        return false;

    item->version++;

    int result = proxy->store->scheme->put(proxy->store, item, make_entry(worker, item), page);

    check(proxy, result, "storing", item->object);
    worker->tally.bytes_stored += item->size;
    return !result;
}

/* Returns whether the entry was still there. */
static bool read_hit(struct worker *worker, struct item *item)
{
    struct store *store = worker->proxy->store;
    int result = store->scheme->get(store, item);

    if (result == -ENOENT) {
        worker->tally.vanished++;
        return false;
    }
    check(worker->proxy, result, "reading", item->object);
    worker->tally.hits++;
    worker->tally.bytes_checked += item->size;
    return true;
}

static void serve(struct worker *worker, const struct job *job)
{
    struct proxy *proxy = worker->proxy;
    bool cached = (job->entry->cached && read_hit(worker, &job->entry->item)) || fetch(worker, job);

    worker->tally.requests++;
    latency_add(&worker->tally.latency, now_ns() - job->start);
    pthread_mutex_lock(&proxy->lock);
    job->entry->cached = cached;
    release(proxy, job->entry);
    pthread_mutex_unlock(&proxy->lock);
}

static int by_place(const void *left, const void *right)
{
    uint64_t a = ((const struct job *)left)->place, b = ((const struct job *)right)->place;

    return (a > b) - (a < b);
}

static void serve_hits(struct worker *worker)
{
    qsort(worker->hits, worker->hit_count, sizeof *worker->hits, by_place);
    for (size_t i = 0; i < worker->hit_count; i++)
        serve(worker, &worker->hits[i]);
    worker->hit_count = 0;
}

/* ---- Taking requests ------------------------------------------------------------------------ */

static void wait_until_due(struct worker *worker, int64_t due)
{
    worker->tally.max_lag_ns = MAX(worker->tally.max_lag_ns, now_ns() - due);
    if (worker->hit_count && due > worker->hits[0].start + BATCH_TIMEOUT)
        serve_hits(worker);
    while (now_ns() < due && !stopping(worker->proxy))
        sleep_until(MIN(due, now_ns() + LONGEST_SLEEP));
}

static bool take_job(struct worker *worker, struct job *job)
{
    struct proxy *proxy = worker->proxy;

    pthread_mutex_lock(&proxy->lock);
    if (proxy->next == proxy->end || stopping(proxy)) {
        pthread_mutex_unlock(&proxy->lock);
        return false;
    }
    job->request = &proxy->trace->requests[proxy->next++];
    job->entry = &proxy->entries[job->request->object];
    if (proxy->config->max_gap_ns) {
        int64_t due = proxy->due +=
            MIN(job->request->gap_ms * MILLISECOND, proxy->config->max_gap_ns);

        pthread_mutex_unlock(&proxy->lock);
        wait_until_due(worker, due);
        pthread_mutex_lock(&proxy->lock);
    }
    job->start = now_ns();
    /* Waiting for a claim while holding others could deadlock. */
    if (job->entry->claimed && worker->hit_count) {
        pthread_mutex_unlock(&proxy->lock);
        serve_hits(worker);
        pthread_mutex_lock(&proxy->lock);
    }
    claim(proxy, job->entry);
    pthread_mutex_unlock(&proxy->lock);
    job->place = job->entry->item.place;
    return true;
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    size_t batch = MIN(worker->proxy->store->scheme->read_batch, BATCH_MAX);

    for (struct job job; take_job(worker, &job);) {
        if (batch && job.entry->cached)
            worker->hits[worker->hit_count++] = job;
        else
            serve(worker, &job);
        if (worker->hit_count &&
            (worker->hit_count == batch || job.start > worker->hits[0].start + BATCH_TIMEOUT))
            serve_hits(worker);
    }
    serve_hits(worker);
    free(worker->buffer);
    return NULL;
}

/* ---- The whole run -------------------------------------------------------------------------- */

static void add_tally(struct tally *sum, const struct tally *part)
{
    sum->requests += part->requests;
    sum->hits += part->hits;
    sum->vanished += part->vanished;
    sum->bytes_stored += part->bytes_stored;
    sum->bytes_checked += part->bytes_checked;
    sum->max_lag_ns = MAX(sum->max_lag_ns, part->max_lag_ns);
    latency_merge(&sum->latency, &part->latency);
}

/* A terminal gets one line, redrawn; anything else a new line each time. */
static void show_progress(struct proxy *proxy)
{
    pthread_mutex_lock(&proxy->lock);

    size_t done = proxy->next, total = proxy->trace->request_count;

    pthread_mutex_unlock(&proxy->lock);
    fprintf(stderr, "%s: %zu of %zu requests (%zu%%)%s", proxy->store->scheme->name, done, total,
            done * 100 / total, isatty(STDERR_FILENO) ? "\033[K\r" : "\n");
}

static void join_showing_progress(struct worker *worker)
{
    for (struct timespec deadline;;) {
        clock_gettime(CLOCK_REALTIME, &deadline);
        deadline.tv_sec += isatty(STDERR_FILENO) ? 1 : 10;
        if (pthread_timedjoin_np(worker->thread, NULL, &deadline) != ETIMEDOUT)
            return;
        if (worker->proxy->config->progress)
            show_progress(worker->proxy);
    }
}

static void play_until(struct proxy *proxy, size_t end)
{
    struct worker *workers = must_have(calloc(proxy->config->threads, sizeof *workers));
    unsigned started = 0;

    proxy->end = end;
    proxy->due = now_ns();
    for (; started < proxy->config->threads; started++) {
        workers[started].proxy = proxy;

        int error = pthread_create(&workers[started].thread, NULL, work, &workers[started]);

        check(proxy, -error, "starting threads", NULL);
        if (error)
            break;
    }
    for (unsigned i = 0; i < started; i++) {
        join_showing_progress(&workers[i]);
        add_tally(&proxy->outcome->tally, &workers[i].tally);
    }
    free(workers);
}

/* A stage of the downloads is over only when its bytes are on the disk. */
static void play_stage(struct proxy *proxy, size_t end, struct stage *stage)
{
    const struct tally *tally = &proxy->outcome->tally;
    uint64_t before = tally->bytes_stored + tally->bytes_checked;
    int64_t start = now_ns();

    play_until(proxy, end);
    if (proxy->config->downloads && !stopping(proxy)) {
        if (proxy->store->scheme->flush)
            check(proxy, proxy->store->scheme->flush(proxy->store), "flushing", NULL);
        check(proxy, scratch_sync(), "syncing", NULL);
    }
    *stage = (struct stage){tally->bytes_stored + tally->bytes_checked - before, now_ns() - start};
}

void replay(const struct trace *trace, const struct replay_config *config, struct store *store,
            struct outcome *outcome)
{
    bool restarts = config->restart && store->scheme->restart;
    struct proxy proxy = {
        .trace = trace,
        .config = config,
        .store = store,
        .entries = must_have(calloc(trace->object_count, sizeof(struct entry))),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .released = PTHREAD_COND_INITIALIZER,
        .lru = TAILQ_HEAD_INITIALIZER(proxy.lru),
        .outcome = outcome,
    };

    for (size_t i = 0; i < trace->object_count; i++) {
        proxy.entries[i].item.object = &trace->objects[i];
        proxy.entries[i].item.size = (uint32_t)entry_size(&trace->objects[i]);
        proxy.entries[i].item.streamed = config->downloads;
    }
    if (restarts || config->downloads)
        play_stage(&proxy, trace->request_count / 2, &outcome->filling);
    if (restarts)
        check(&proxy, store->scheme->restart(store), "restarting", NULL);
    play_stage(&proxy, trace->request_count, &outcome->reading);
    if (config->progress) {
        show_progress(&proxy);
        fputs(isatty(STDERR_FILENO) ? "\n" : "", stderr);
    }
    check(&proxy, store->scheme->close(store), "closing", NULL);
    check(&proxy, replay_interrupted ? -EINTR : 0, "replaying", NULL);
    free(proxy.entries);
}
