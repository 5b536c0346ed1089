#include "options.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#define STATE_PATH_MAX (PATH_MAX - 64) /* as the library's */

/* One option, in place in its list. */
struct word {
    const char *text;
    size_t length;
};

static const struct {
    const char *name;
    unsigned set, clear;
} switches[] = {
    {"ro", OPTION_READ_ONLY, 0},
    {"rw", 0, OPTION_READ_ONLY},
    {"suid", OPTION_SUID, 0},
    {"nosuid", 0, OPTION_SUID},
    {"dev", OPTION_DEV, 0},
    {"nodev", 0, OPTION_DEV},
    {"noexec", OPTION_NO_EXEC, 0},
    {"exec", 0, OPTION_NO_EXEC},
    {"sync", OPTION_SYNC, 0},
    {"async", 0, OPTION_SYNC},
    {"dirsync", OPTION_DIRSYNC, 0},
    {"nosymfollow", OPTION_NO_SYMFOLLOW, 0},
    {"symfollow", 0, OPTION_NO_SYMFOLLOW},
    {"allow_other", OPTION_ALLOW_OTHER, 0},
    {"foreground", OPTION_FOREGROUND, 0},
    {"remount", OPTION_REMOUNT, 0},
    {"nopreload", OPTION_NO_PRELOAD, 0},
    {"preload", 0, OPTION_NO_PRELOAD},
    {"degraded", OPTION_DEGRADED, 0},
};

/* clang-format off */
static const char *const ignored[] = {
    /* For mount(8) and systemd. */
    "defaults", "auto", "noauto", "nofail", "_netdev", "user", "user=*", "users", "nouser",
    "owner", "noowner", "group", "nogroup", "comment=*", "x-*", "X-*", "silent", "loud",
    "nousers", "helper=*", "uhelper=*",
    /* These turn off what is never on. */
    "nomand", "noiversion",
    /* Reading never changes atime. */
    "atime", "noatime", "diratime", "nodiratime", "relatime", "norelatime", "strictatime",
    "nostrictatime", "lazytime", "nolazytime",
    /* mount(8) copies these from the mount table when it remounts. */
    "default_permissions", "user_id=*", "group_id=*", "blksize=*", "seclabel",
    NULL,
};

static const char *const contexts[] = {
    "context=*", "fscontext=*", "defcontext=*", "rootcontext=*", NULL,
};
/* clang-format on */

/* Takes the next option from `*list`. Commas between double quotes belong to the option. */
static bool next_word(const char **list, struct word *word)
{
    const char *end = word->text = *list + strspn(*list, ",");

    for (bool quoted = false; *end && (quoted || *end != ','); end++)
        quoted ^= *end == '"';
    word->length = end - word->text;
    *list = end;
    return word->length > 0;
}

/* A pattern is a whole option, or a prefix and a star. */
static bool matches(struct word word, const char *pattern)
{
    size_t fixed = strcspn(pattern, "*");

    return (pattern[fixed] ? word.length >= fixed : word.length == fixed) &&
           memcmp(word.text, pattern, fixed) == 0;
}

static bool matches_any(struct word word, const char *const *patterns)
{
    while (*patterns && !matches(word, *patterns))
        patterns++;
    return *patterns != NULL;
}

static bool append(char list[OPTIONS_MAX], struct word word)
{
    size_t used = strlen(list);

    if (used + word.length + 2 > OPTIONS_MAX)
        return false;
    snprintf(list + used, OPTIONS_MAX - used, "%s%.*s", used ? "," : "", (int)word.length,
             word.text);
    return true;
}

static bool add_word(struct options *options, struct word word)
{
    for (size_t i = 0; i < sizeof(switches) / sizeof(switches[0]); i++) {
        if (matches(word, switches[i].name)) {
            options->flags = (options->flags & ~switches[i].clear) | switches[i].set;
            return true;
        }
    }
    if (matches_any(word, ignored))
        return true;
    return append(matches_any(word, contexts) ? options->security : options->volume, word);
}

int options_add(struct options *options, const char *list, struct ucfs_error *error)
{
    for (struct word word; next_word(&list, &word);) {
        if (!add_word(options, word)) {
            snprintf(error->message, sizeof(error->message),
                     "the options are longer than %d bytes; shorten them", OPTIONS_MAX - 2);
            return -E2BIG;
        }
    }
    return 0;
}

static bool is_overridden(struct word word, const char *later)
{
    size_t length = strcspn(word.text, "=,");

    for (struct word other; next_word(&later, &other);)
        if (strcspn(other.text, "=,") == length && memcmp(other.text, word.text, length) == 0)
            return true;
    return false;
}

void options_tidy(struct options *options)
{
    char all[OPTIONS_MAX];
    const char *list = memcpy(all, options->volume, sizeof(all));

    options->volume[0] = '\0';
    for (struct word word; next_word(&list, &word);)
        if (!matches(word, "rebuild") && !is_overridden(word, list))
            append(options->volume, word);
}

int options_set_state(struct options *options, const char *path, struct ucfs_error *error)
{
    char option[OPTIONS_MAX];

    if (strpbrk(path, ",\"") || strlen(path) > STATE_PATH_MAX) {
        snprintf(error->message, sizeof(error->message),
                 "the state directory's real path is too long, or has a comma or a quote");
        return -EINVAL;
    }
    snprintf(option, sizeof(option), "state=%s", path);
    return options_add(options, option, error);
}

bool options_value(const struct options *options, const char *name, char value[OPTIONS_MAX])
{
    const char *list = options->volume;
    size_t skip = strlen(name) + 1;
    bool found = false;

    for (struct word word; next_word(&list, &word);) {
        if (word.length < skip || memcmp(word.text, name, skip - 1) || word.text[skip - 1] != '=')
            continue;
        snprintf(value, OPTIONS_MAX, "%.*s", (int)(word.length - skip), word.text + skip);
        found = true;
    }
    return found;
}
