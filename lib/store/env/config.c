#include <inttypes.h>

#include "base/parse.h"
#include "store/env/env.h"

#define YEAR (365 * 86400ULL)
#define FIELD(name) offsetof(struct config, name)

struct setting {
    const char *name;
    size_t field;
    enum {
        FLAG,
        SIZE,
        NUMBER,
        CHOICE,
        DIRECTORY
    } kind;
    const char *usage; /* for a choice: its words, in the order of their values */
    uint64_t min, max; /* a flag stores `max` */
};

static const struct setting settings[] = {
    {"mem", FIELD(mem), SIZE, "a size of at least 1M, such as 256M", MIB, 1ULL << 46},
    {"state", FIELD(state), DIRECTORY, "a directory", 1, PATH_MAX - 64},
    {"commit", FIELD(commit), NUMBER, "seconds, from 1 to 86400", 1, 86400},
    {"full", FIELD(full), CHOICE, "evict|enospc", 0, 0},
    {"evict_at", FIELD(evict_at), NUMBER, "a percentage from 10 to 95", 10, 95},
    {"evict", FIELD(evict), CHOICE, "s3fifo|lfu", 0, 0},
    {"pin_max", FIELD(pin_max), NUMBER, "a percentage from 0 to 100", 0, 100},
    {"once_ttl", FIELD(once_ttl), NUMBER, "seconds, up to ten years", 0, 10 * YEAR},
    {"object_ttl", FIELD(object_ttl), NUMBER, "seconds, up to ten years", 0, 10 * YEAR},
    {"cluster_ttl", FIELD(cluster_ttl), NUMBER, "seconds, up to ten years", 0, 10 * YEAR},
    {"layout", FIELD(layout), CHOICE, "write|access|cyclic", 0, 0},
    {"grouping", FIELD(grouping), CHOICE, "off|on", 0, 0},
    {"prefetch", FIELD(prefetch), CHOICE, "off|on", 0, 0},
    {"tiers", FIELD(tiers), CHOICE, "off|on", 0, 0},
    {"lazy_reads", FIELD(lazy_reads), CHOICE, "off|on", 0, 0},
    {"warm", FIELD(warm), CHOICE, "off|on", 0, 0},
    {"degraded", FIELD(degraded), FLAG, "no value", 0, true},
    {"unclaimed", FIELD(unclaimed), FLAG, "no value", 0, true},
    {"rebuild", FIELD(rebuild), FLAG, "no value", 0, true},
    {"ro", FIELD(read_only), FLAG, "no value", 0, true},
    {"rw", FIELD(read_only), FLAG, "no value", 0, false},
};

static const struct config defaults = {
    .mem = 256 * MIB,
    .commit = 30,
    .evict_at = 85,
    .pin_max = 100,
    .grouping = true,
    .prefetch = true,
    .tiers = true,
    .lazy_reads = true,
    .warm = true,
};

static bool parse_choice(const char *words, const char *text, uint64_t *value)
{
    for (*value = 0; *words; ++*value) {
        size_t length = strcspn(words, "|");

        if (length == strlen(text) && memcmp(words, text, length) == 0)
            return true;
        words += length + (words[length] == '|');
    }
    return false;
}

/* `text` is NULL if the option had no "=". */
static bool parse_value(const struct setting *setting, const char *text, void *field)
{
    uint64_t *value = field;

    if (setting->kind == FLAG) {
        *value = setting->max;
        return !text;
    }
    if (!text)
        return false;
    if (setting->kind == CHOICE)
        return parse_choice(setting->usage, text, value);
    if (setting->kind == DIRECTORY) {
        if (strlen(text) < setting->min || strlen(text) > setting->max)
            return false;
        memcpy(field, text, strlen(text) + 1);
        return true;
    }
    return (setting->kind == SIZE ? parse_size : parse_number)(text, value) == 0 &&
           *value >= setting->min && *value <= setting->max;
}

static int parse_option(char *text, struct config *config, struct ucfs_error *error)
{
    const char *name = strsep(&text, "=");

    for (const struct setting *known = settings; known < settings + COUNT_OF(settings); known++) {
        if (strcmp(known->name, name) != 0)
            continue;
        if (parse_value(known, text, (char *)config + known->field))
            return 0;
        return FAIL(error, -EINVAL, "bad option '%s%s%.80s': %s takes %s", name, text ? "=" : "",
                    text ? text : "", name, known->usage);
    }
    return FAIL(error, -EINVAL, "unknown option '%.80s'; see mount.ucfs(8) for the options", name);
}

int config_parse(const char *options, struct config *config, struct ucfs_error *error)
{
    char *copy = options ? must_copy_text(options, strlen(options)) : NULL;
    char *rest = copy;
    int err = 0;

    *config = defaults;
    while (!err && rest) {
        char *option = strsep(&rest, ",");

        if (*option)
            err = parse_option(option, config, error);
    }
    free(copy);
    return err;
}

static void print_choice(const char *words, uint64_t value, FILE *out)
{
    for (; value; value--)
        words += strcspn(words, "|") + 1;
    fprintf(out, "%.*s", (int)strcspn(words, "|"), words);
}

static void print_size(uint64_t size, FILE *out)
{
    static const char *const units[] = {"", "K", "M", "G", "T"};
    size_t unit = 0;

    for (; size % KIB == 0 && unit < COUNT_OF(units) - 1; size /= KIB)
        unit++;
    fprintf(out, "%" PRIu64 "%s", size, units[unit]);
}

static void print_setting(const struct setting *setting, const void *field, FILE *out)
{
    const uint64_t *value = field;

    fprintf(out, "%s=", setting->name);
    if (setting->kind == DIRECTORY)
        fputs(field, out);
    else if (setting->kind == CHOICE)
        print_choice(setting->usage, *value, out);
    else if (setting->kind == SIZE)
        print_size(*value, out);
    else
        fprintf(out, "%" PRIu64, *value);
}

/* `state` is the directory in use. The other flags say only how the volume was opened. */
void config_print(const struct config *config, const char *state, FILE *out)
{
    fputs(config->read_only ? "ro" : "rw", out);
    for (const struct setting *known = settings; known < settings + COUNT_OF(settings); known++) {
        if (known->kind == FLAG)
            continue;
        fputc(',', out);
        print_setting(known, known->kind == DIRECTORY ? state : (const char *)config + known->field,
                      out);
    }
}
