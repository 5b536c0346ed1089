/*
 * bench-download PROXY_PORT ORIGIN_PORT FILE_SIZE forward|reverse
 *
 * Like bench-http, for files that are too large to hold: they are made and checked as they flow.
 * It prints "ready". Then each line "CLIENTS SECONDS FILE..." on standard input fetches those
 * files in that order, breaks off after SECONDS, and prints a line of JSON about them.
 */
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "rigs/download.h"
#include "workload/content.h"

enum {
    CLIENTS_MAX = 64,
    HOSTS = 3,
    PATIENCE_SECONDS = 120
};

static struct {
    uint16_t proxy_port;
    uint64_t file_size;
    bool forward; /* the request line holds the whole URL */
} load;

struct phase {
    uint64_t *files;
    size_t count;
    int64_t deadline;
    _Atomic uint64_t next, started, bytes, wrong;
};

static int ask_for(uint64_t file)
{
    struct sockaddr_in address = loopback(load.proxy_port);
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    char host[32], head[HEAD_SIZE];
    int fd = socket(AF_INET, SOCK_STREAM, 0);

    snprintf(host, sizeof host, "cdn%" PRIu64 ".test", file % HOSTS);

    int length = snprintf(
        head, sizeof head, "GET %s%s/%016" PRIx64 "/%" PRIu64 ".bin HTTP/1.1\r\nHost: %s\r\n\r\n",
        load.forward ? "http://" : "", load.forward ? host : "", seed_of(file), file, host);

    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) != 0 ||
        connect(fd, (struct sockaddr *)&address, sizeof address) != 0 ||
        !send_all(fd, head, (size_t)length))
        die("cannot send a request to the proxy: %s", strerror(errno));
    return fd;
}

/* Each of the next two returns what was wrong, or NULL. */

static const char *check_head(int fd)
{
    char head[HEAD_SIZE];

    if (!receive_head(fd, head))
        return "no reply";

    const char *length = find_header(head, "Content-Length:");

    if (strncmp(head, "HTTP/1.1 200", strlen("HTTP/1.1 200")) != 0)
        return "the status is not 200";
    return length && strtoull(length, NULL, 10) == load.file_size ? NULL : "another length";
}

static const char *check_body(int fd, uint64_t file, struct phase *phase)
{
    char chunk[CHUNK_SIZE], expected[CHUNK_SIZE];

    for (uint64_t offset = 0; offset < load.file_size && now_ns() < phase->deadline;) {
        ssize_t got = recv(fd, chunk, MIN(load.file_size - offset, sizeof chunk), 0);

        if (got <= 0)
            return "cut short";
        body_fill_range(expected, offset, (size_t)got, seed_of(file));
        if (memcmp(chunk, expected, (size_t)got) != 0)
            return "other bytes";
        offset += (size_t)got;
        phase->bytes += (size_t)got;
    }
    return NULL;
}

static void *download(void *argument)
{
    struct phase *phase = argument;

    for (size_t i; now_ns() < phase->deadline && (i = phase->next++) < phase->count;) {
        int fd = ask_for(phase->files[i]);
        const char *fault = check_head(fd);

        fault = fault ? fault : check_body(fd, phase->files[i], phase);
        if (fault)
            warnx("wrong reply for file %" PRIu64 ": %s", phase->files[i], fault);
        phase->started++;
        phase->wrong += fault != NULL;
        close(fd);
    }
    return NULL;
}

static void parse_files(char *words, struct phase *phase)
{
    size_t capacity = 0;

    for (const char *word; (word = strsep(&words, " "));) {
        phase->files = grow(phase->files, &capacity, phase->count, sizeof *phase->files);
        phase->files[phase->count++] = parse_count("FILE", word, 0, UINT64_MAX);
    }
}

static void play(char *command)
{
    size_t clients = parse_count("CLIENTS", strsep(&command, " "), 1, CLIENTS_MAX);
    double seconds = parse_real("SECONDS", command ? strsep(&command, " ") : "", 0, 1e6);
    pthread_t threads[CLIENTS_MAX];
    struct phase phase = {0};

    parse_files(command, &phase);

    uint64_t fetched_before = origin_bytes;
    int64_t start = now_ns();

    phase.deadline = start + (int64_t)(seconds * SECOND);
    for (size_t i = 0; i < clients; i++)
        if (pthread_create(&threads[i], NULL, download, &phase) != 0)
            die("cannot start a client's thread");
    for (size_t i = 0; i < clients; i++)
        pthread_join(threads[i], NULL);
    printf("{\"started\": %" PRIu64 ", \"bytes\": %" PRIu64 ", \"fetched_bytes\": %" PRIu64
           ", \"wrong\": %" PRIu64 ", \"seconds\": %f}\n",
           phase.started, phase.bytes, origin_bytes - fetched_before, phase.wrong,
           (double)(now_ns() - start) / SECOND);
    free(phase.files);
}

int main(int argc, char **argv)
{
    char *line = NULL;
    size_t size = 0;

    if (argc != 5)
        die_usage("usage: bench-download PROXY_PORT ORIGIN_PORT FILE_SIZE forward|reverse");
    load.proxy_port = (uint16_t)parse_count("PROXY_PORT", argv[1], 1, UINT16_MAX);
    load.file_size = parse_bytes("FILE_SIZE", argv[3], 1, 1ULL << 40);
    load.forward = strcmp(argv[4], "forward") == 0;
    start_origin((uint16_t)parse_count("ORIGIN_PORT", argv[2], 1, UINT16_MAX), load.file_size);
    setlinebuf(stdout);
    puts("ready");
    while (getline(&line, &size, stdin) > 0) {
        line[strcspn(line, "\n")] = '\0';
        play(line);
    }
    free(line);
    return EXIT_SUCCESS;
}
