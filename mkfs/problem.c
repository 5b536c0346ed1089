/* Reports of problems and of progress. */
#include <inttypes.h>
#include <stdarg.h>
#include <unistd.h>

#include "check.h"

#define REPORTS_MAX 50 /* of one kind, without -v: a dead disk has millions */

static const struct {
    const char *message, *action;
} problems[] = {
#define PROBLEM(name, message, action) {message, action},
#include "problems.def"
#undef PROBLEM
};

static bool progress_is_showing;

static void erase_progress(void)
{
    if (progress_is_showing)
        fputs("\r\033[K", stderr);
    progress_is_showing = false;
}

void problem(struct check *check, enum problem kind, const char *format, ...)
{
    uint64_t count = ++check->found.counts[kind];
    char where[PATH_MAX];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(where, sizeof(where), format, arguments);
    va_end(arguments);
    check->found.total++;
    erase_progress();
    if (count <= REPORTS_MAX || check->verbose)
        say("  %s: %s", problems[kind].message, where);
    else if (count == REPORTS_MAX + 1)
        say("  %s: and more, which -v lists", problems[kind].message);
}

void problems_summarise(const struct findings *found)
{
    for (unsigned kind = 0; kind < PROBLEM_KINDS; kind++)
        if (found->counts[kind])
            say("%8" PRIu64 " x %s. Repair: %s.", found->counts[kind], problems[kind].message,
                problems[kind].action);
}

void findings_clear(struct findings *found)
{
    map_clear(&found->suspects);
    map_clear(&found->sound);
    vector_free(&found->bad_headers);
    vector_free(&found->damaged);
    *found = (struct findings){0};
}

/* A terminal gets one line that changes. A log gets a line for every tenth of the way. */
void progress(const struct check *check, const char *what, uint64_t done, uint64_t total)
{
    static unsigned shown;

    if (!check->show_progress || !total)
        return;

    bool terminal = isatty(STDERR_FILENO);
    unsigned percent = round_down(100 * done / total, terminal ? 1 : 10);
    if (percent == shown)
        return;
    shown = percent;
    fflush(stdout);
    erase_progress();
    progress_is_showing = terminal && percent < 100;
    if (progress_is_showing || !terminal)
        fprintf(stderr, "  %s: %u%%%s", what, percent, terminal ? "" : "\n");
}
