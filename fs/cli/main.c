/* ucfs(1): picks the subcommand and parses its arguments. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "command.h"
#include "text.h"

#define OPTIONS_MAX 15

static const struct command *const commands[] = {
    &put_command,       &get_command,     &rm_command,    &ls_command,
    &collocate_command, &hints_command,   &stats_command, &top_command,
    &map_command,       &restart_command, &run_command,   NULL,
};

static const struct command *chosen;

static void print_overview(FILE *out)
{
    fputs("Usage: ucfs COMMAND MOUNT [ARGUMENT...]\n"
          "       ucfs run [--] COMMAND [ARGUMENT...]\n\n"
          "Works on the UCFS volume that is mounted at MOUNT.\n\n",
          out);
    for (const struct command *const *command = commands; *command; command++)
        fprintf(out, "  %-11s%s\n", (*command)->name, (*command)->summary);
    fputs("\nExamples:\n"
          "  ucfs put /cache http://example.com/logo.png logo.png\n"
          "  ucfs ls /cache --host example.com\n"
          "  ucfs top /cache\n"
          "  ucfs run squid -N\n\n"
          "Exit status: 0 done, 1 failed, 2 wrong usage, 3 not cached.\n"
          "See 'ucfs COMMAND --help' and ucfs(1).\n",
          out);
}

static enum status print_help(void)
{
    printf("Usage: ucfs %s %s\n\n%s.\n%s", chosen->name, chosen->synopsis, chosen->summary,
           chosen->help);
    return STATUS_OK;
}

static const struct command *find_command(const char *name)
{
    for (const struct command *const *command = commands; *command; command++)
        if (!strcmp((*command)->name, name))
            return *command;
    complain("unknown command '%s'; 'ucfs --help' lists them", name);
    return NULL;
}

double number_option(const struct arguments *arguments, char letter, double fallback, double least,
                     double most)
{
    const char *value = arguments->option[(int)letter];
    const struct option *option = chosen->options;
    char *end;

    if (!value)
        return fallback;

    double number = strtod(value, &end);
    if (end != value && !*end && number >= least && number <= most)
        return number;
    while (option->val != letter)
        option++;
    complain("--%s takes a number from %.10g to %.10g, not '%s'", option->name, least, most, value);
    exit(STATUS_USAGE);
}

static bool parse_options(int argc, char **argv, struct arguments *arguments)
{
    struct option options[OPTIONS_MAX + 2] = {{"help", no_argument, NULL, 'h'}};
    char letters[2 * OPTIONS_MAX + 4] = "";
    char *end = stpcpy(letters, chosen->takes_command ? "+:h" : ":h");
    int letter;

    for (int i = 0; i < OPTIONS_MAX && chosen->options && chosen->options[i].name; i++) {
        options[i + 1] = chosen->options[i];
        *end++ = (char)chosen->options[i].val;
        if (chosen->options[i].has_arg)
            *end++ = ':';
    }
    while ((letter = getopt_long(argc, argv, letters, options, NULL)) != -1) {
        if (letter == '?' || letter == ':') {
            bool is_short = optopt && !strchr(letters, optopt);

            complain("%s '%s'; see 'ucfs %s --help'",
                     letter == ':' ? "a value must follow" : "unknown option",
                     is_short ? (char[]){'-', (char)optopt, '\0'} : argv[optind - 1], chosen->name);
            return false;
        }
        if (optarg && arguments->option[letter]) {
            complain("a second value, '%s', for one option; give it once", optarg);
            return false;
        }
        arguments->option[letter] = optarg ? optarg : "";
    }
    return true;
}

static enum status run_chosen(int argc, char **argv)
{
    struct arguments arguments = {0};

    if (!parse_options(argc, argv, &arguments))
        return STATUS_USAGE;
    if (arguments.option['h'])
        return print_help();

    int first = chosen->takes_command ? optind : optind + 1;

    arguments.count = argc - first;
    if (arguments.count < chosen->min_operands || arguments.count > chosen->max_operands) {
        complain("too %s arguments; usage: ucfs %s %s",
                 arguments.count < chosen->min_operands ? "few" : "many", chosen->name,
                 chosen->synopsis);
        return STATUS_USAGE;
    }
    arguments.mount = chosen->takes_command ? NULL : argv[optind];
    arguments.operands = argv + first;
    return chosen->run(&arguments);
}

static enum status dispatch(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return STATUS_USAGE;
    }
    if (!strcmp(argv[1], "--version") || !strcmp(argv[1], "-V")) {
        puts("ucfs " UCFS_VERSION);
        return STATUS_OK;
    }

    bool help = !strcmp(argv[1], "help") || !strcmp(argv[1], "--help") || !strcmp(argv[1], "-h");
    if (help && argc == 2) {
        print_overview(stdout);
        return STATUS_OK;
    }
    chosen = find_command(argv[help ? 2 : 1]);
    if (!chosen)
        return STATUS_USAGE;
    return help ? print_help() : run_chosen(argc - 1, argv + 1);
}

int main(int argc, char **argv)
{
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ); /* one write a message, for the journal */

    enum status status = dispatch(argc, argv);

    if (fflush(stdout) || ferror(stdout))
        status = complain("cannot write the output: %s", strerror(errno));
    return (int)status;
}
