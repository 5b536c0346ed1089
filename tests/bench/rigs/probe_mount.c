#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <ucfs.h>
#include <unistd.h>

#include "rigs/probe.h"
#include "workload/latency.h"
#include "workload/util.h"

enum {
    FIRST_WRITE = 4096,
    WRITES_PER_SECOND = 1000
};

static const int64_t BETWEEN_COMMITS = 250 * MILLISECOND;

static void must(bool succeeded, const char *what)
{
    if (!succeeded)
        err(EXIT_FAILURE, "%s", what);
}

/* The result lasts until this thread's next call. */
static const char *name_of(uint64_t number)
{
    static _Thread_local char name[UCFS_NAME_MAX + 1];
    char url[PROBE_URL_SIZE];

    numbered_url(number, url);
    ucfs_url_to_name(url, name);
    return name;
}

static int open_numbered(uint64_t number, int flags)
{
    const char *name = name_of(number);
    int fd = open(name, flags | O_CLOEXEC, 0644);

    must(fd >= 0, name);
    return fd;
}

/* In two writes, as a proxy would. */
static void store_file(uint64_t number)
{
    static const char body[PROBE_OBJECT_SIZE];
    int fd = open_numbered(number, O_WRONLY | O_CREAT | O_TRUNC);

    must(write(fd, body, FIRST_WRITE) == FIRST_WRITE &&
             write(fd, body + FIRST_WRITE, sizeof body - FIRST_WRITE) == sizeof body - FIRST_WRITE,
         "write");
    must(close(fd) == 0, "close");
}

static void read_file(uint64_t number)
{
    char body[PROBE_OBJECT_SIZE];
    struct stat status;
    int fd = open_numbered(number, O_RDONLY);

    must(fstat(fd, &status) == 0 && read(fd, body, sizeof body) == sizeof body, "read");
    close(fd);
}

static void drop_pages(uint64_t number)
{
    int fd = open_numbered(number, O_RDONLY);

    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    close(fd);
}

static void delete_file(uint64_t number)
{
    must(unlink(name_of(number)) == 0, "unlink");
}

static void sync_directory(void)
{
    int fd = open(".", O_RDONLY | O_CLOEXEC);

    must(fd >= 0 && syncfs(fd) == 0 && fsync(fd) == 0, "sync");
    close(fd);
}

static double microseconds_each(void (*operation)(uint64_t), uint64_t first, uint64_t count)
{
    int64_t start = now_ns();

    for (uint64_t i = 0; i < count; i++)
        operation(first + i);
    return (double)(now_ns() - start) / MICROSECOND / (double)count;
}

void probe_small_ops(char **arguments)
{
    uint64_t first = parse_count("FIRST", arguments[1], 0, PROBE_OBJECTS_MAX);
    uint64_t count = parse_count("COUNT", arguments[2], 1, PROBE_OBJECTS_MAX);

    must(chdir(arguments[0]) == 0, arguments[0]);
    printf("{\"store\": %f", microseconds_each(store_file, first, count));
    /* The first read fills the kernel's pages, and the second refreshes its attributes. */
    microseconds_each(read_file, first, count);
    microseconds_each(read_file, first, count);
    printf(", \"hot\": %f", microseconds_each(read_file, first, count));
    sync_directory();
    microseconds_each(drop_pages, first, count);
    printf(", \"dropped\": %f", microseconds_each(read_file, first, count));
    printf(", \"delete\": %f}\n", microseconds_each(delete_file, first, count));
}

void probe_store_files(char **arguments)
{
    uint64_t first = parse_count("FIRST", arguments[1], 0, PROBE_OBJECTS_MAX);
    uint64_t count = parse_count("COUNT", arguments[2], 1, PROBE_OBJECTS_MAX);

    must(chdir(arguments[0]) == 0, arguments[0]);
    printf("{\"store\": %f}\n", microseconds_each(store_file, first, count));
    sync_directory();
}

/* Objects 0 to count - 1 are read, those after them are unlinked, and the churn is rewritten. */
static struct {
    uint64_t count, unlink_count, churn_first, churn_count;
    atomic_bool finished;
    atomic_uint edges; /* starts and ends of disturbances: odd during one */
} load;

static void *rewrite_steadily(void *unused)
{
    uint64_t random = (uint64_t)now_ns();

    for (int64_t due = now_ns(); !load.finished; due += SECOND / WRITES_PER_SECOND) {
        uint64_t number = load.churn_first + next_random(&random) % load.churn_count;

        sleep_until(due);
        must(unlink(name_of(number)) == 0 || errno == ENOENT, "unlink");
        store_file(number);
    }
    return unused;
}

static void *do_nothing(void *unused)
{
    load.edges++;
    return unused;
}

static void *commit_often(void *unused)
{
    while (!load.finished) {
        sleep_until(now_ns() + BETWEEN_COMMITS);
        load.edges++;
        sync_directory();
        load.edges++;
    }
    return unused;
}

static void *unlink_many(void *unused)
{
    load.edges++;
    microseconds_each(delete_file, load.count, load.unlink_count);
    load.finished = true;
    return unused;
}

static pthread_t start_thread(void *(*body)(void *))
{
    pthread_t thread;

    errno = pthread_create(&thread, NULL, body, NULL);
    must(!errno, "a new thread");
    return thread;
}

/* Times random reads that the kernel's pages cannot serve, and counts those that were disturbed. */
void probe_read_latency(char **arguments)
{
    static struct latency latency;
    const char *disturbance = arguments[5];
    double seconds = parse_real("SECONDS", arguments[4], 0.01, 3600);
    uint64_t random = (uint64_t)now_ns();

    load.count = parse_count("COUNT", arguments[1], 1, PROBE_OBJECTS_MAX);
    load.churn_first = parse_count("CHURN_FIRST", arguments[2], 0, PROBE_OBJECTS_MAX);
    load.churn_count = parse_count("CHURN_COUNT", arguments[3], 1, PROBE_OBJECTS_MAX);
    load.unlink_count = parse_count("UNLINK_COUNT", arguments[6], 1, PROBE_OBJECTS_MAX);
    must(chdir(arguments[0]) == 0, arguments[0]);
    microseconds_each(drop_pages, 0, load.count);

    pthread_t writer = start_thread(rewrite_steadily);
    pthread_t disturber = start_thread(strcmp(disturbance, "commit") == 0   ? commit_often
                                       : strcmp(disturbance, "unlink") == 0 ? unlink_many
                                                                            : do_nothing);

    for (int64_t end = now_ns() + (int64_t)(seconds * SECOND); !load.finished && now_ns() < end;) {
        uint64_t number = next_random(&random) % load.count;
        unsigned edges = load.edges;
        int64_t start = now_ns();

        read_file(number);
        if (edges % 2 || edges != load.edges)
            latency_add(&latency, now_ns() - start);
        drop_pages(number);
    }
    load.finished = true;
    pthread_join(writer, NULL);
    pthread_join(disturber, NULL);
    printf("{\"reads\": %" PRIu64 ", \"p50_us\": %f, \"p99_us\": %f}\n", latency.count,
           latency_percentile(&latency, 50), latency_percentile(&latency, 99));
}

static void *await_end_of_input(void *unused)
{
    while (read(STDIN_FILENO, &(char){0}, 1) > 0)
        continue;
    load.finished = true;
    return unused;
}

/* Goes round the objects, and times each operation. */
static void repeat_until_told(void (*operation)(uint64_t), char **arguments)
{
    uint64_t first = parse_count("FIRST", arguments[1], 0, PROBE_OBJECTS_MAX);
    uint64_t count = parse_count("COUNT", arguments[2], 1, PROBE_OBJECTS_MAX);
    uint64_t done = 0;
    int64_t longest = 0;

    must(chdir(arguments[0]) == 0, arguments[0]);
    pthread_t listener = start_thread(await_end_of_input);
    int64_t start = now_ns(), last = start;

    must(write(STDOUT_FILENO, "\n", 1) == 1, "standard output");
    do {
        operation(first + done++ % count);
        int64_t now = now_ns();

        if (now - last > longest)
            longest = now - last;
        last = now;
    } while (!load.finished);
    pthread_join(listener, NULL);
    printf("{\"per_second\": %f, \"longest_seconds\": %f}\n",
           (double)done * SECOND / (double)(last - start), (double)longest / SECOND);
}

static void read_uncached(uint64_t number)
{
    drop_pages(number);
    read_file(number);
}

static void replace_file(uint64_t number)
{
    delete_file(number);
    store_file(number);
}

void probe_longest_wait(char **arguments)
{
    repeat_until_told(read_uncached, arguments);
}

void probe_churn(char **arguments)
{
    repeat_until_told(replace_file, arguments);
}
