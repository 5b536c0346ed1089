/* Reports of problems and of progress. */
#include <inttypes.h>
#include <stdarg.h>
#include <unistd.h>

#include "check.h"

#define REPORTS_MAX 50 /* of one kind, without -v: a dead disk has millions */

static const struct {
    const char *message, *action;
} problems[] = {
#define PROBLEM(name, message, action) [PROBLEM_##name] = {message, action},
#include "problems.def"
#undef PROBLEM
};
_Static_assert(COUNT_OF(problems) == PROBLEM_KINDS, "problems.def must word every kind");

static bool progress_is_showing;

static void erase_progress(void)
{
    if (progress_is_showing)
        fputs("\r\033[K", stderr);
    progress_is_showing = false;
}

void problem(struct check *check, enum problem_kind kind, const char *format, ...)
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
    offline_free(found->checker);
    *found = (struct findings){0};
}

/* ---- What the library reports ---- */

static void on_log(void *context, const char *message)
{
    const struct check *check = context;

    if (check->verbose)
        say("  (%s)", message);
}

static void on_problem(void *check, const struct problem *found)
{
    unsigned device = cluster_device(found->cluster), number = cluster_number(found->cluster);

    switch (found->kind) {
    case PROBLEM_JOURNAL_COPY:
        problem(check, found->kind, "%" PRIu64 " of %u blocks in cluster %u:%u", found->count,
                found->blocks, device, number);
        break;
    case PROBLEM_JOURNAL_LOST:
        problem(check, found->kind, "%" PRIu64 " of %u blocks in segment %" PRIu64, found->count,
                found->blocks, found->segment);
        break;
    case PROBLEM_CLUSTER_HEADER:
        problem(check, found->kind, "cluster %u:%u", device, number);
        break;
    case PROBLEM_RECORD_COPY:
    case PROBLEM_RECORD_LOST:
        problem(check, found->kind, "in cluster %u:%u, %s", device, number, found->path);
        break;
    case PROBLEM_DIRECTORY_COUNT:
        problem(check, found->kind, "inode %u", found->ino);
        break;
    default:
        problem(check, found->kind, "%" PRIu64 " of them", found->count);
    }
}

/* A terminal gets one line that changes. A log gets a line for every tenth of the way. */
static void on_progress(void *context, enum offline_stage stage, uint64_t done, uint64_t total)
{
    static const char *const stages[] = {
        [STAGE_REPLAY] = "replaying the journal",
        [STAGE_JOURNAL] = "journal",
        [STAGE_RECORDS] = "clusters",
        [STAGE_TREE] = "files",
    };
    static unsigned shown;
    const struct check *check = context;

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
        fprintf(stderr, "  %s: %u%%%s", stages[stage], percent, terminal ? "" : "\n");
}

struct offline_hooks reporting_hooks(struct check *check)
{
    return (struct offline_hooks){
        .context = check, .log = on_log, .problem = on_problem, .progress = on_progress};
}
