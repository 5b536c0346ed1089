/* A list of mount options, as mount.ucfs sorts it and the library then parses it. */
#include "base/parse.h"
#include "fuzz.h"
#include "options.h"

static int check_library(const char *list)
{
    struct ucfs_error error = {""};
    int err = ucfs_check_options(list, &error);

    ASSERT(err ? err < 0 && is_printable_line(error.message) : !error.message[0]);
    return err;
}

static void check_sorting(const char *list)
{
    struct options sorted = {0}, again = {0};
    struct ucfs_error error;
    char value[OPTIONS_MAX];
    uint64_t bytes;

    if (options_add(&sorted, list, &error)) {
        ASSERT(strlen(list) > OPTIONS_MAX - 2 && is_printable_line(error.message));
        return;
    }
    /* What is left for the library has nothing more to sort out. */
    ASSERT(options_add(&again, sorted.volume, &error) == 0);
    ASSERT(!again.flags && !again.security[0] && strcmp(again.volume, sorted.volume) == 0);

    if (check_library(sorted.volume) == 0 && options_value(&sorted, "mem", value))
        ASSERT(parse_size(value, &bytes) == 0 && bytes >= MIB);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *list = must_copy_text((const char *)data, size);

    check_library(list);
    check_sorting(list);
    free(list);
    return 0;
}
