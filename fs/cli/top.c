/* ucfs top: the counters as rates, redrawn in place. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "loop.h"
#include "text.h"
#include "volume.h"

#define BAR_WIDTH 30
#define FIRST_DELAY 0.25 /* seconds; rates need two samples, and nobody likes an empty screen */

#define ENTER_SCREEN "\033[?1049h\033[?25l" /* the alternate screen, with no cursor */
#define LEAVE_SCREEN "\033[?25h\033[?1049l"
#define HOME "\033[H"
#define CLEAR_LINE "\033[K"
#define CLEAR_BELOW "\033[J"

/* Two samples of the volume, or of one device. */
struct change {
    const json_t *before, *now;
    double seconds;
};

/* ---- One frame, as plain text -------------------------------------------------------------- */

static double rate(const struct change *change, const char *name)
{
    double rise = number_at(change->now, name) - number_at(change->before, name);

    return rise > 0 ? rise / change->seconds : 0;
}

/* A new daemon counts from 0, and so does a missing sample. */
static struct change change_between(const json_t *before, const json_t *now, double seconds)
{
    bool same_daemon = number_at(before, "daemon_pid") == number_at(now, "daemon_pid") &&
                       number_at(before, "restarts") == number_at(now, "restarts");

    return (struct change){same_daemon ? before : NULL, now, seconds};
}

static double share(double part, double whole)
{
    return whole > 0 ? part / whole : 0;
}

static void draw_bar(FILE *out, const char *title, double part, double whole)
{
    fprintf(out, "%-8s[", title);
    for (int i = 0; i < BAR_WIDTH; i++)
        putc(i + 0.5 < share(part, whole) * BAR_WIDTH ? '#' : '.', out);
    fprintf(out, "] %3.0f%%  ", 100 * share(part, whole));
}

static void draw_levels(FILE *out, const json_t *now)
{
    double used = number_at(now, "used_bytes"), capacity = number_at(now, "capacity_bytes");
    double memory = number_at(now, "mem_bytes"), limit = number_at(now, "mem_limit_bytes");

    draw_bar(out, "Disk", used, capacity);
    fprintf(out, "%s of %s\n", in_bytes(used).text, in_bytes(capacity).text);
    draw_bar(out, "RAM", memory, limit);
    fprintf(out, "%s of %s\n", in_bytes(memory).text, in_bytes(limit).text);
    fprintf(out, "%-8s%.0f objects, %s waiting to be written\n", "", number_at(now, "objects"),
            in_bytes(number_at(now, "dirty_bytes")).text);
    fprintf(out, "%-8swrite amplification %.2f, prefetch hit rate %.0f%%\n\n", "",
            number_at(now, "write_amplification"), 100 * number_at(now, "prefetch_hit_rate"));
}

static void draw_rates(FILE *out, const struct change *change)
{
    static const char *const rows[][2] = {
        {"hits_hot", "lookups"},          {"hits_medium", "lookup_misses"},
        {"hits_cold", "creates"},         {"hits_disk", "deletes"},
        {"prefetched", "evictions"},      {"prefetch_hits", "hints"},
        {"bytes_served", "bytes_stored"}, {"clusters_cleaned", "bytes_moved"},
    };

    fprintf(out, "%26s%12s%28s%12s\n", "PER SECOND", "TOTAL", "PER SECOND", "TOTAL");
    for (size_t row = 0; row < sizeof(rows) / sizeof(*rows); row++) {
        for (int column = 0; column < 2; column++) {
            const char *name = rows[row][column];
            double total = number_at(change->now, name);

            fprintf(out, "%-16s", name);
            if (strstr(name, "bytes"))
                fprintf(out, "%10s%12s", in_bytes(rate(change, name)).text, in_bytes(total).text);
            else
                fprintf(out, "%10.0f%12.0f", rate(change, name), total);
            fputs(column ? "\n" : "  ", out);
        }
    }
}

/* Programs under `ucfs run`. An older daemon lacks these counters, which then read as 0. */
static void draw_clients(FILE *out, const struct change *change)
{
    static const char prefix[] = "fallbacks_";
    double clients = number_at(change->now, "clients"), calls = rate(change, "client_calls");
    double fallbacks = 0;
    json_t *now = (json_t *)change->now; /* Jansson's iterators take no const */

    for (void *field = json_object_iter(now); field; field = json_object_iter_next(now, field))
        if (!strncmp(json_object_iter_key(field), prefix, strlen(prefix)))
            fallbacks += rate(change, json_object_iter_key(field));
    if (clients > 0 || calls > 0 || fallbacks > 0)
        fprintf(out, "%-8s%.0f, with %.0f calls and %.0f fallbacks a second\n", "Clients", clients,
                calls, fallbacks);
}

static void draw_devices(FILE *out, const struct change *change)
{
    const json_t *before = json_object_get(change->before, "devices");
    const json_t *now = json_object_get(change->now, "devices");

    fputs("\nSTATE   LIVE READS/s     READ/s WRITES/s  WRITTEN/s ERRORS  DEVICE\n", out);
    for (size_t i = 0; i < json_array_size(now); i++) {
        struct change device = {json_array_get(before, i), json_array_get(now, i), change->seconds};

        fprintf(out, "%-7s %3.0f%% %7.0f %10s %8.0f %10s %6.0f  ",
                number_at(device.now, "online") ? "online" : "OFFLINE",
                100 * share(number_at(device.now, "live_bytes"), number_at(device.now, "bytes")),
                rate(&device, "reads"), in_bytes(rate(&device, "bytes_read")).text,
                rate(&device, "writes"), in_bytes(rate(&device, "bytes_written")).text,
                number_at(device.now, "errors"));
        put_text(out, basename(device_name(device.now)), SYNTAX_PLAIN);
        putc('\n', out);
    }
}

static void draw_trouble(FILE *out, const json_t *now)
{
    static const char *const names[] = {
        "devices_offline", "read_errors",  "write_errors",
        "checksum_errors", "objects_lost", "commit_errors",
        "snapshot_errors", "enospc",       "retired_clusters",
        "crashes",         NULL,
    };
    bool any = false;

    fprintf(out, "%-8s", "Trouble");
    for (const char *const *name = names; *name; name++) {
        if (number_at(now, *name) > 0) {
            fprintf(out, "%s%s %.0f", any ? ", " : "", *name, number_at(now, *name));
            any = true;
        }
    }
    fputs(any ? "\n" : "none\n", out);
}

static void draw(FILE *out, const char *mount, const struct change *change)
{
    const char *label = string_at(change->now, "label");

    fputs("ucfs    ", out);
    put_text(out, mount, SYNTAX_PLAIN);
    fputs("  ", out);
    put_text(out, *label ? label : string_at(change->now, "uuid"), SYNTAX_PLAIN);
    putc('\n', out);
    draw_trouble(out, change->now);
    draw_clients(out, change);
    draw_levels(out, change->now);
    draw_rates(out, change);
    draw_devices(out, change);
}

/* ---- The terminal -------------------------------------------------------------------------- */

static struct {
    bool live;
    int keyboard; /* or -1 */
    struct termios saved;
} screen = {.keyboard = -1};

static void enter_screen(void)
{
    screen.live = true;
    fputs(ENTER_SCREEN, stdout);
    if (tcgetattr(STDIN_FILENO, &screen.saved))
        return;

    struct termios keys = screen.saved;
    keys.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    keys.c_cc[VMIN] = 1;
    keys.c_cc[VSUSP] = keys.c_cc[VQUIT] = _POSIX_VDISABLE; /* they would leave the screen as is */
    tcsetattr(STDIN_FILENO, TCSANOW, &keys);
    screen.keyboard = STDIN_FILENO;
}

static void leave_screen(void)
{
    if (screen.live)
        fputs(LEAVE_SCREEN, stdout);
    if (screen.keyboard >= 0)
        tcsetattr(screen.keyboard, TCSANOW, &screen.saved);
    fflush(stdout);
}

/* Shows as much of the frame as fits, over the last one. */
static void paint(char *frame)
{
    struct winsize size;
    const char *line;

    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) || !size.ws_row || !size.ws_col)
        size = (struct winsize){.ws_row = 24, .ws_col = 80};
    fputs(HOME, stdout);
    for (int row = 1; row < size.ws_row && (line = strsep(&frame, "\n")); row++)
        printf("%.*s" CLEAR_LINE "\n", size.ws_col - 1, line);
    printf("%.*s" CLEAR_BELOW, size.ws_col - 1, "q quits");
}

static void show(const char *mount, const struct change *change)
{
    char *frame;
    size_t size;
    FILE *out = must(open_memstream(&frame, &size));

    draw(out, mount, change);
    fclose(out);
    if (screen.live)
        paint(must(frame));
    else
        puts(must(frame));
    fflush(stdout);
    free(frame);
}

/* False if the user wants to leave. */
static bool pause_for(double seconds)
{
    double end = monotonic_seconds() + seconds;
    char key;

    while (!stop_requested() && monotonic_seconds() < end)
        if (wait_for_input(screen.keyboard, end - monotonic_seconds()) &&
            (read(screen.keyboard, &key, 1) != 1 || key == 'q' || key == 'Q'))
            return false;
    return !stop_requested();
}

static enum status top(const struct arguments *arguments)
{
    double delay = number_option(arguments, 'd', 1, 0.05, 3600);
    long frames = (long)number_option(arguments, 'n', 0, 1, INT_MAX);
    json_t *before = volume_report(arguments->mount, XATTR_STATS);
    double then = monotonic_seconds();

    if (!before)
        return STATUS_FAILED;
    catch_stop_signals();
    if (!frames && isatty(STDOUT_FILENO) && strcmp(getenv("TERM") ?: "dumb", "dumb") != 0)
        enter_screen();

    for (long shown = 0; before && (!frames || shown < frames) && !ferror(stdout); shown++) {
        if (!pause_for(screen.live && !shown ? FIRST_DELAY : delay))
            break;

        json_t *now = volume_report(arguments->mount, XATTR_STATS);
        double time = monotonic_seconds();
        struct change change = change_between(before, now, time - then);
        if (now)
            show(arguments->mount, &change);
        json_decref(before);
        before = now;
        then = time;
    }
    leave_screen();
    if (!before) /* the reason went with the alternate screen */
        return screen.live ? complain("%s is no longer served", arguments->mount) : STATUS_FAILED;
    json_decref(before);
    return STATUS_OK;
}

const struct command top_command = {
    .name = "top",
    .synopsis = "MOUNT [--delay SECONDS] [--count N]",
    .summary = "Watch the volume live in the terminal",
    .help = "Press q to leave. Hits that the kernel's page cache serves are not counted.\n\n"
            "  -d, --delay SECONDS   time between updates (1)\n"
            "  -n, --count N         print N updates as plain text, and end\n\n"
            "Examples:\n"
            "  ucfs top /cache\n"
            "  ucfs top /cache -d 10 -n 6 > minute.txt\n",
    .options = (const struct option[]){{"delay", required_argument, NULL, 'd'},
                                       {"count", required_argument, NULL, 'n'},
                                       {0}},
    .run = top,
};
