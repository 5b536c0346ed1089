/*
 * nginx's slice module keeps a download as one file for each range, under a key that ends in
 * "bytes=FIRST-LAST". A file's name is the MD5 of its key, and its directories are the last digits
 * of that. So one slice leads to all the others, with no table to keep.
 */
#include <inttypes.h>
#include <stdio.h>

#include "cache/url/url.h"

#define RANGE_LABEL "bytes="
#define OFFSET_DIGITS_MAX 18

/* Takes a decimal number, and the text that must come before it, off the end of `text`. */
static bool take_number(struct text *text, const char *before, uint64_t *number)
{
    size_t digits = 0;
    uint64_t unit = 1;

    for (*number = 0; digits < MIN(text->length, OFFSET_DIGITS_MAX); digits++, unit *= 10) {
        char digit = text->start[text->length - 1 - digits];

        if (digit < '0' || digit > '9')
            break;
        *number += (digit - '0') * unit;
    }
    if (!digits || text->length - digits < strlen(before))
        return false;
    text->length -= digits + strlen(before);
    return memcmp(text->start + text->length, before, strlen(before)) == 0;
}

bool slice_parse_key(const struct recognition *found, struct slice_key *key)
{
    uint64_t last;

    key->download = found->url;
    if (found->proxy != PROXY_NGINX || !take_number(&key->download, "-", &last) ||
        !take_number(&key->download, RANGE_LABEL, &key->first) || last < key->first)
        return false;
    key->length = last - key->first + 1;
    return key->first % key->length == 0;
}

static void name_of(const struct slice *slice, char name[SLICE_NAME_LENGTH + 1])
{
    char range[sizeof(RANGE_LABEL) + 2 * sizeof("18446744073709551615")];
    int length = snprintf(range, sizeof(range), RANGE_LABEL "%" PRIu64 "-%" PRIu64, slice->first,
                          slice->first + slice->length - 1);
    MD5_CTX digest = slice->download;

    MD5Update(&digest, (const uint8_t *)range, length);
    MD5End(&digest, name);
}

/* Are the nearest `depth` directories named after the end of `name`, as levels= has it? */
static bool find_levels(const struct index *index, uint32_t parent, const char *name,
                        unsigned depth, struct slice *slice)
{
    char names[SLICE_LEVELS_MAX][SHORT_NAME_MAX + 1];
    size_t end = SLICE_NAME_LENGTH;
    struct node directory;

    for (unsigned level = depth; level--; parent = directory.parent) {
        if (!index_get(index, parent, &directory) || !S_ISDIR(directory.mode))
            return false;
        index_get_short_name(index, parent, names[level]);
    }
    for (unsigned level = 0; level < depth; level++) {
        slice->levels[level] = strlen(names[level]);
        end -= slice->levels[level];
        if (!slice->levels[level] || memcmp(name + end, names[level], slice->levels[level]) != 0)
            return false;
    }
    slice->depth = depth;
    slice->root = parent;
    return true;
}

bool slice_of(const struct urls *urls, const struct record *head, const struct node *node,
              struct slice *slice)
{
    char name[SLICE_NAME_LENGTH + 1];
    struct recognition found;
    struct slice_key key;

    if (head->key_length != SLICE_NAME_LENGTH ||
        !recognise(head->data, head->data_length, &found) || !slice_parse_key(&found, &key))
        return false;
    *slice = (struct slice){.first = key.first, .length = key.length, .uid = node->uid};
    MD5Init(&slice->download);
    MD5Update(&slice->download, (const uint8_t *)key.download.start, key.download.length);
    name_of(slice, name);
    if (memcmp(name, head->key, SLICE_NAME_LENGTH) != 0)
        return false;
    for (unsigned depth = SLICE_LEVELS_MAX;
         !find_levels(urls->index, head->parent, name, depth, slice);)
        depth--;
    return true;
}

bool slice_step(struct slice *slice, bool forward)
{
    if (forward ? slice->first > INT64_MAX : !slice->first)
        return false;
    slice->first += forward ? slice->length : -slice->length;
    return true;
}

static uint32_t child_of(const struct urls *urls, uint32_t parent, const char *name, size_t length)
{
    return index_find(urls->index, name_hash(&urls->env->super, parent, name, length));
}

bool slice_find(const struct urls *urls, const struct slice *slice, struct slice_file *file)
{
    size_t end = SLICE_NAME_LENGTH;

    name_of(slice, file->name);
    file->parent = slice->root;
    for (unsigned level = 0; file->parent && level < slice->depth; level++) {
        end -= slice->levels[level];
        file->parent = child_of(urls, file->parent, file->name + end, slice->levels[level]);
    }
    return file->parent &&
           index_get(urls->index, child_of(urls, file->parent, file->name, SLICE_NAME_LENGTH),
                     &file->node) &&
           S_ISREG(file->node.mode) && file->node.uid == slice->uid &&
           !(file->node.flags & NODE_LOST);
}
