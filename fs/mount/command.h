/* The command line, as mount(8) or a person writes it. */
#ifndef UCFS_MOUNT_COMMAND_H
#define UCFS_MOUNT_COMMAND_H

#include "options.h"

struct command {
    char **argv;
    const char *source, *directory; /* in argv */
    const char *namespace;          /* in argv, or NULL */
    struct options options;
    bool fake, verbose;
};

/* Fills in a zeroed `command` and checks every option. Exits on a mistake, --help or --version. */
void command_parse(struct command *command, int argc, char **argv);

#endif
