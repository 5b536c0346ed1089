#include "mounts.h"

#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define FIRST_SIZE (16u << 10)
#define TEXT_MAX (16u << 20)

/* The fields of a line: six, then any number of tags, a dash, and three more. */
enum {
    ID,
    PARENT,
    DEVICE,
    ROOT,
    POINT,
    MOUNT_OPTIONS,
    LEADING_FIELDS
};
enum {
    TYPE,
    SOURCE,
    SUPER_OPTIONS,
    TRAILING_FIELDS
};

char *read_proc_file(int fd)
{
    char *text = NULL;
    size_t used = 0;

    for (size_t size = FIRST_SIZE; size <= TEXT_MAX; size *= 2) {
        char *larger = realloc(text, size);
        ssize_t got = 1;

        if (!larger)
            break;
        text = larger;
        while (used < size && (got = pread(fd, text + used, size - used, (off_t)used)) > 0)
            used += got;
        if (got < 0)
            break;
        if (used < size) {
            text[used] = '\0';
            return text;
        }
    }
    free(text);
    return NULL;
}

/* The kernel writes a space, a tab, a newline and a backslash as three octal digits. */
static const char *unescape(char *text)
{
    char *to = text;

    for (const char *from = text; *from; to++) {
        if (*from == '\\' && strspn(from + 1, "01234567") >= 3) {
            *to = (char)((from[1] - '0') << 6 | (from[2] - '0') << 3 | (from[3] - '0'));
            from += 4;
        } else {
            *to = *from++;
        }
    }
    *to = '\0';
    return text;
}

static bool split(char *text, char **fields, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!(fields[i] = strsep(&text, " ")))
            return false;
    return true;
}

static bool allows_deferring(char *options)
{
    for (const char *option; (option = strsep(&options, ","));)
        if (!strcmp(option, "ro") || !strcmp(option, "sync") || !strcmp(option, "dirsync"))
            return false;
    return true;
}

static bool parse_line(char *line, struct mount_entry *entry)
{
    char *leading[LEADING_FIELDS], *trailing[TRAILING_FIELDS], *colon;
    char *dash = strstr(line, " - ");

    if (!dash || !split(dash + 3, trailing, TRAILING_FIELDS) ||
        !split(line, leading, LEADING_FIELDS))
        return false;

    unsigned major = strtoul(leading[DEVICE], &colon, 10);
    if (*colon != ':')
        return false;
    *entry = (struct mount_entry){
        .id = strtoul(leading[ID], NULL, 10),
        .parent = strtoul(leading[PARENT], NULL, 10),
        .device = makedev(major, strtoul(colon + 1, NULL, 10)),
        .point = unescape(leading[POINT]),
        .is_ucfs = !strcmp(trailing[TYPE], "fuse.ucfs") || !strcmp(trailing[TYPE], "fuseblk.ucfs"),
        .is_writable =
            allows_deferring(leading[MOUNT_OPTIONS]) && allows_deferring(trailing[SUPER_OPTIONS]),
    };
    return true;
}

bool mounts_read(int fd, struct mount_table *table)
{
    size_t lines = 1;

    *table = (struct mount_table){.text = read_proc_file(fd)};
    for (const char *at = table->text; at && (at = strchr(at, '\n')); at++)
        lines++;
    table->entries = table->text ? calloc(lines, sizeof(*table->entries)) : NULL;

    bool whole = table->entries;
    for (char *rest = table->text, *line; whole && (line = strsep(&rest, "\n")) && *line;)
        whole = parse_line(line, &table->entries[table->count++]);
    if (!whole)
        mounts_free(table);
    return whole;
}

void mounts_free(struct mount_table *table)
{
    free(table->entries);
    free(table->text);
    *table = (struct mount_table){0};
}

/* A mount that is bound onto itself, as systemd does, hides nothing. */
static bool is_covered(const struct mount_table *table, const struct mount_entry *mount)
{
    for (const struct mount_entry *other = table->entries; other < table->entries + table->count;
         other++)
        if (other != mount && other->parent == mount->id &&
            (other->device != mount->device || !other->is_writable ||
             strcmp(other->point, mount->point) != 0))
            return true;
    return false;
}

bool mounts_are_covered(const struct mount_table *table, dev_t device)
{
    for (size_t i = 0; i < table->count; i++) {
        const struct mount_entry *mount = &table->entries[i];

        if (mount->device == device && mount->is_writable && is_covered(table, mount))
            return true;
    }
    return false;
}
