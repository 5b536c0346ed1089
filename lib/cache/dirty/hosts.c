/* Sorts dirty files into the buffers of their hosts. */
#include <inttypes.h>
#include <stdio.h>

#include "cache/dirty/private.h"

void buffer_add_bytes(struct dirty *dirty, struct host_buffer *buffer, int64_t change)
{
    buffer->bytes += change;
    if (buffer->is_download)
        dirty->download_bytes += change;
}

void buffer_note_change(struct dirty *dirty, struct host_buffer *buffer)
{
    list_append(buffer->is_download ? &dirty->downloads : &dirty->buffers, &buffer->link);
    buffer->changed_at = dirty->env->counters.bytes_stored;
    if (buffer->gather_max && buffer->bytes >= buffer->gather_max + dirty->env->piece_bytes)
        dirty->gathered = buffer;
}

void dirty_unsort(struct dirty *dirty, struct dirty_file *file)
{
    struct host_buffer *buffer = file->buffer;

    list_append(&dirty->unsorted, &file->link);
    file->buffer = NULL;
    if (!buffer)
        return;
    buffer_add_bytes(dirty, buffer, -(int64_t)file->bytes);
    if (!list_empty(&buffer->files))
        return;
    if (dirty->gathered == buffer)
        dirty->gathered = NULL;
    map_remove(buffer->is_download ? &dirty->by_download : &dirty->by_host, buffer->host);
    list_remove(&buffer->link);
    free(buffer);
}

void dirty_note_url(struct dirty *dirty, uint32_t ino)
{
    dirty_unsort(dirty, file_to_change(dirty, ino));
}

void dirty_want_parts(struct dirty *dirty, uint32_t page)
{
    file_to_change(dirty, page)->regroup = true;
}

void dirty_note_hint(struct dirty *dirty, uint32_t page, uint32_t part)
{
    struct dirty_file *file = file_to_change(dirty, part);
    struct piece *head = ram_find(dirty->ram, part, 0);

    if (!file || file->page)
        return;
    file->page = page;
    if (head && head->tier == TIER_DIRTY)
        piece_set_page(head, page);
    dirty_unsort(dirty, file);
}

void dirty_add_to_buffer(struct dirty *dirty, struct dirty_file *file, uint64_t host,
                         bool is_download, char *locality)
{
    struct map *table = is_download ? &dirty->by_download : &dirty->by_host;

    dirty_unsort(dirty, file);
    free(file->locality);
    file->locality = locality;
    file->buffer = map_get(table, host);
    if (!file->buffer) {
        file->buffer = must_alloc(sizeof(struct host_buffer));
        file->buffer->host = host;
        file->buffer->is_download = is_download;
        file->buffer->began_at = dirty->env->counters.bytes_stored;
        list_init(&file->buffer->link);
        list_init(&file->buffer->files);
        map_set(table, host, file->buffer);
    }
    list_append(&file->buffer->files, &file->link);
    buffer_add_bytes(dirty, file->buffer, (int64_t)file->bytes);
    buffer_note_change(dirty, file->buffer);
}

/* Takes `locality`. */
static void add_to_buffer(struct dirty *dirty, struct dirty_file *file, char *locality)
{
    dirty_add_to_buffer(dirty, file, locality_host(dirty->urls, locality), false, locality);
}

static void follow(struct dirty *dirty, struct dirty_file *file, const struct dirty_file *leader)
{
    if (is_in_download(file) || is_in_download(leader))
        return;
    add_to_buffer(dirty, file, must_copy_text(leader->locality, strlen(leader->locality)));
    file->located = leader->located;
}

/* Files without a URL share a nameless host, in order of arrival. */
static char *arrival_locality(const struct dirty_file *file)
{
    char text[32];

    return must_copy_text(text, snprintf(text, sizeof(text), "/%016" PRIx64 "/", file->serial));
}

/* Parts whose page stays where it is on disk can still be read with each other. */
static char *siblings_locality(const struct dirty_file *file)
{
    char text[16];

    return must_copy_text(text, snprintf(text, sizeof(text), "#%08" PRIx32 "/", file->page));
}

static void sort_by_url(struct dirty *dirty, struct dirty_file *file)
{
    bool page_stays = file->page && !dirty_find(dirty, file->page);
    const struct piece *head = ram_find(dirty->ram, file->ino, 0);
    struct url_facts facts;
    const struct recognition *found = &facts.found;
    bool has_url = head && url_of(head, &facts) &&
                   (found->proxy || memchr(found->url.start, '/', found->url.length));

    if (has_url)
        url_remember(dirty->urls, found, file->ino);
    if (!has_url || !dirty->env->config.grouping) {
        if (!downloads_sort(dirty, file, NULL))
            add_to_buffer(dirty, file,
                          page_stays ? siblings_locality(file) : arrival_locality(file));
        return;
    }
    dirty->env->counters.recognised += found->proxy && !file->located && !file->was.length;
    file->located = true;
    if (downloads_sort(dirty, file, found))
        return;
    add_to_buffer(dirty, file, page_stays ? siblings_locality(file) : url_locality(found));

    struct dirty_file *body =
        found->body_ino <= UINT32_MAX ? file_to_change(dirty, found->body_ino) : NULL;
    if (body && body != file && (!body->located || (page_stays && !body->page)))
        follow(dirty, body, file);
}

void dirty_sort_file(struct dirty *dirty, struct dirty_file *file)
{
    struct dirty_file *page = file_to_change(dirty, file->page);

    if (page && page != file && !page->buffer)
        sort_by_url(dirty, page);
    sort_by_url(dirty, file);
    if (page && page != file)
        follow(dirty, file, page);
}

static bool sort_one(struct dirty *dirty)
{
    struct dirty_file *file = list_first(struct dirty_file, &dirty->unsorted, link);

    if (file)
        dirty_sort_file(dirty, file);
    return file;
}

void dirty_sort(struct dirty *dirty)
{
    while (sort_one(dirty))
        continue;
}

void dirty_sort_yielding(struct dirty *dirty)
{
    for (size_t left = dirty->by_ino.count; left && sort_one(dirty); left--)
        env_yield(dirty->env);
}
