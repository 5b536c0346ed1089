/* What the subcommands of ucfs(1) have in common: their arguments, and how they end. */
#ifndef UCFS_CLI_COMMAND_H
#define UCFS_CLI_COMMAND_H

#include <getopt.h>
#include <limits.h>
#include <stdbool.h>

enum status {
    STATUS_OK = 0,
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
    STATUS_NOT_CACHED = 3,
    STATUS_CANNOT_RUN = 126, /* these two as in env(1) */
    STATUS_NOT_FOUND = 127,
};

struct arguments {
    const char *mount;
    char **operands; /* those after MOUNT, then NULL */
    int count;
    const char *option[128]; /* by letter: its value, "" for a flag, NULL if not given */
};

struct command {
    const char *name;
    const char *synopsis; /* what follows the name */
    const char *summary;
    const char *help;
    const struct option *options; /* each `val` is also the short option */
    bool takes_command;           /* in place of MOUNT; the options end where it starts */
    int min_operands, max_operands;
    enum status (*run)(const struct arguments *arguments);
};

extern const struct command put_command, get_command, rm_command, ls_command, collocate_command,
    hints_command, stats_command, top_command, map_command, restart_command, run_command;

/* The value of an option, or `fallback`. Ends the program if it is not a number in the range. */
double number_option(const struct arguments *arguments, char letter, double fallback, double least,
                     double most);

/* A real failure outranks a miss. */
static inline enum status worse(enum status a, enum status b)
{
    return a == STATUS_FAILED || b == STATUS_OK ? a : b;
}

#endif
