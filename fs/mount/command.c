#include "command.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "log.h"

#define refuse(...) (log_message(LOG_ERR, __VA_ARGS__), exit(EXIT_USAGE))

static const char help[] =
    "Usage: mount.ucfs DEVICE[:DEVICE...] DIR [-o OPTIONS]\n"
    "Mounts a UCFS volume, and returns once it is ready. DEVICE is a block device or\n"
    "an image file; UUID=... or LABEL=... finds all of a volume's block devices.\n"
    "\n"
    "  -o OPTIONS     a comma-separated list; see below\n"
    "  -r, -w         the same as -o ro and -o rw\n"
    "  -f             check the options and DIR, but do not mount\n"
    "  -N NAMESPACE   DIR is in this mount namespace: a process ID, or a file\n"
    "  -s             leave out wrong options instead of refusing them\n"
    "  -v             say more\n"
    "  -h, --help     show this text\n"
    "  -V, --version  show the version\n"
    "\n"
    "The usual options, with their defaults (mount.ucfs(8) has the rest):\n"
    "  mem=256M           RAM for objects\n"
    "  state=DIR          where the index snapshot is kept (under /var/lib/ucfs)\n"
    "  commit=30          the most seconds of work that a crash can lose\n"
    "  full=evict|enospc  whether a full volume evicts cold files or refuses writes\n"
    "  degraded           do without missing devices\n"
    "  foreground         stay in the foreground, and log to stderr\n"
    "  nopreload          do not serve the preload library of ucfs run\n"
    "\n"
    "Examples:\n"
    "  mount.ucfs /dev/sdb1 /var/spool/squid -o mem=1G\n"
    "  mount.ucfs /dev/sdb:/dev/sdc /var/cache/nginx -o degraded\n"
    "  mount.ucfs cache.img mnt\n";

static void add_options(struct options *options, const char *list)
{
    struct ucfs_error error;

    if (options_add(options, list, &error) < 0)
        refuse("%s", error.message);
}

static void drop_wrong_options(struct options *options)
{
    char list[OPTIONS_MAX];
    struct ucfs_error error;

    memcpy(list, options->volume, sizeof(list));
    options->volume[0] = '\0';
    for (char *rest = list, *option; (option = strsep(&rest, ","));) {
        if (ucfs_check_options(option, &error) == 0)
            add_options(options, option);
        else
            log_message(LOG_WARNING, "left out: %s", error.message);
    }
}

void command_parse(struct command *command, int argc, char **argv)
{
    static const struct option long_flags[] = {
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {"namespace", required_argument, NULL, 'N'},
        {"options", required_argument, NULL, 'o'},
        {0},
    };
    struct ucfs_error error;
    bool sloppy = false;

    command->argv = argv;
    for (int flag; (flag = getopt_long(argc, argv, ":o:t:N:rwfnsvhV", long_flags, NULL)) != -1;) {
        switch (flag) {
        case 'o':
            add_options(&command->options, optarg);
            break;
        case 'r':
        case 'w':
            add_options(&command->options, flag == 'r' ? "ro" : "rw");
            break;
        case 'N':
            command->namespace = optarg;
            break;
        case 'f':
            command->fake = true;
            break;
        case 's':
            sloppy = true;
            break;
        case 'v':
            command->verbose = true;
            break;
        case 'n': /* there is no mtab to leave alone */
        case 't': /* mount(8) repeats a type such as fuse.ucfs */
            break;
        case 'h':
            fputs(help, stdout);
            exit(EXIT_SUCCESS);
        case 'V':
            printf("mount.ucfs %s\n", ucfs_version());
            exit(EXIT_SUCCESS);
        case ':':
            refuse("-%c needs a value; see mount.ucfs --help", optopt);
        default:
            if (optopt)
                refuse("unknown flag -%c; see mount.ucfs --help", optopt);
            refuse("unknown flag %s; see mount.ucfs --help", argv[optind - 1]);
        }
    }
    if (argc - optind < 2)
        refuse("give a device and a directory: mount.ucfs DEVICE DIR [-o OPTIONS]");
    if (argc - optind > 2)
        refuse("too many arguments; join devices with colons, and put options after -o");
    command->source = argv[optind];
    command->directory = argv[optind + 1];
    if (command->namespace && command->directory[0] != '/')
        refuse("%s is relative; with -N, give the directory's absolute path", command->directory);

    if (sloppy)
        drop_wrong_options(&command->options);
    if (ucfs_check_options(command->options.volume, &error) < 0)
        refuse("%s", error.message);
}
