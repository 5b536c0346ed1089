/* Runs trials by the thousand, or replays one in detail. */
#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "trial.h"

static _Noreturn void usage(void)
{
    fputs("usage: crashsim [-n CUTS] [-s FIRST_SEED] [-t SCENARIO] [-k] [-v]\n"
          "Runs trials of about 50 power cuts each, with rising seeds, until there have been CUTS\n"
          "(one trial by default). SCENARIO is one-disk, several-disks, io-errors or failing-disk\n"
          "(each in turn by default). -k adds kills with takeovers between the cuts.\n"
          "-v prints every operation and device request.\n",
          stderr);
    exit(2);
}

static uint64_t parse_number(const char *text)
{
    char *end;
    uint64_t number = strtoull(text, &end, 10);

    if (*text < '0' || *text > '9' || *end)
        usage();
    return number;
}

static enum scenario parse_scenario(const char *text)
{
    for (enum scenario scenario = 0; scenario < SCENARIOS; scenario++)
        if (strcmp(text, scenario_names[scenario]) == 0)
            return scenario;
    usage();
}

static void print_tally(const struct tally *tally)
{
#define TALLY(name, help) printf("%12" PRIu64 " %s\n", tally->name, help);
#define LIBRARY TALLY
#include "tally.def"
#undef LIBRARY
#undef TALLY
}

static char last_words[64];

/* An assertion in the library ends the run, and must not take the seed with it. */
static void on_abort(int number)
{
    (void)number;
    _exit(write(STDOUT_FILENO, last_words, strlen(last_words)) < 0 ? 2 : 1);
}

int main(int argc, char **argv)
{
    struct plan plan = {.seed = 1};
    enum scenario only = SCENARIOS;
    uint64_t cuts = 1;

    for (int option; (option = getopt(argc, argv, "n:s:t:kv")) != -1;) {
        if (option == 'n')
            cuts = parse_number(optarg);
        else if (option == 's')
            plan.seed = parse_number(optarg);
        else if (option == 't')
            only = parse_scenario(optarg);
        else if (option == 'k')
            plan.takeovers = true;
        else if (option == 'v')
            plan.verbose = true;
        else
            usage();
    }
    if (optind != argc)
        usage();

    struct tally tally = {0};
    struct violation violation;
    unsigned violations = 0;

    setvbuf(stdout, NULL, _IOLBF, 0); /* an abort in the library must not swallow the story */
    signal(SIGABRT, on_abort);
    do {
        plan.scenario = only == SCENARIOS ? plan.seed % SCENARIOS : only;
        snprintf(last_words, sizeof(last_words), "%s, seed %" PRIu64 ": aborted\n",
                 scenario_names[plan.scenario], plan.seed);
        if (!trial_run(&plan, &tally, &violation)) {
            puts(violation.message);
            violations++;
        }
        plan.seed++;
    } while (tally.cuts < cuts && violations < 20);
    print_tally(&tally);
    printf("%12u violations\n", violations);
    return violations > 0;
}
