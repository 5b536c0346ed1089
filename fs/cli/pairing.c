#include "pairing.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "loop.h"
#include "text.h"
#include "volume.h"

enum role {
    ROLE_PAGE,
    ROLE_PART,
    ROLE_UNSURE,
};

struct current_page {
    struct url_key url;
    double time;
};

void pairing_init(struct pairing *pairing, size_t memory)
{
    recent_init(&pairing->clients, memory / 2);
    recent_init(&pairing->substitutes, memory / 2);
}

void pairing_free(struct pairing *pairing)
{
    recent_free(&pairing->clients);
    recent_free(&pairing->substitutes);
}

/* ---- Pages and parts ----------------------------------------------------------------------- */

static bool is_html(const char *type)
{
    return !strncasecmp(type, "text/html", 9) || !strncasecmp(type, "application/xhtml", 17);
}

static enum role role_of(const struct access_log_entry *request)
{
    static const char *const endings[] = {".html", ".htm",  ".shtml", ".xhtml", ".php",
                                          ".asp",  ".aspx", ".jsp",   NULL};

    if (request->content_type)
        return is_html(request->content_type) ? ROLE_PAGE : ROLE_PART;

    const char *path = url_path(request->url), *end = path + strcspn(path, "?#"), *dot = end;
    if (end == path || end[-1] == '/')
        return ROLE_PAGE;
    while (dot > path && *dot != '.' && *dot != '/')
        dot--;
    if (*dot != '.')
        return ROLE_UNSURE;

    size_t length = (size_t)(end - dot);
    for (const char *const *ending = endings; *ending; ending++)
        if (strlen(*ending) == length && !strncasecmp(dot, *ending, length))
            return ROLE_PAGE;
    return ROLE_PART;
}

/* ---- Giving a hint ------------------------------------------------------------------------- */

static void print_url_of(const struct pairing *pairing, const struct known_file *known, char end)
{
    struct object object;
    bool opened = object_open(&object, pairing->catalogue->root, known->path, known->path);

    put_text(stdout, opened ? object.url : known->path, SYNTAX_PLAIN);
    putchar(end);
    if (opened)
        close(object.file);
}

/* False if the part has this page already, or as many as it may. */
static bool note_page(struct known_file *part, const struct known_file *page)
{
    for (int i = 0; i < PAGES_PER_PART && part != page && part->pages[i] != page->version; i++) {
        if (!part->pages[i]) {
            part->pages[i] = page->version;
            return true;
        }
    }
    return false;
}

static void hint(struct pairing *pairing, const struct known_file *page, struct known_file *part,
                 bool maybe_page)
{
    char type[256];

    if (!note_page(part, page)) {
        pairing->repeated++;
        return;
    }

    int file = open_beneath(pairing->catalogue->root, part->path, 0);
    if (file < 0) {
        pairing->not_cached++;
        return;
    }
    if (maybe_page && (!read_attribute(file, XATTR_TYPE, type, sizeof(type)) || is_html(type))) {
        /* A followed link. Hints along links would tie the whole site together. */
    } else if (pairing->dry_run || collocate_with(file, page->path)) {
        pairing->hinted++;
        if (pairing->verbose) {
            print_url_of(pairing, page, '\t');
            print_url_of(pairing, part, '\n');
        }
    } else if (errno == ENOENT) {
        pairing->not_cached++;
    } else if (!pairing->refused++) {
        complain("cannot collocate /%s: %s; run as the proxy's user, on a writable mount",
                 part->path, strerror(errno));
    }
    close(file);
}

/* False if the pair should wait for a file. */
static bool try_hint(struct pairing *pairing, const struct pair *pair, bool final)
{
    struct known_file *part = catalogue_find(pairing->catalogue, pair->part);

    if (!part) {
        pairing->not_cached += final;
        return final;
    }

    /* Many pages cannot be cached, and yet their parts are read together. */
    uint64_t page_key = pair->page.whole ?: pair->page.path;
    const struct url_key *substitute = recent_get(&pairing->substitutes, page_key);
    const struct known_file *page = catalogue_find(pairing->catalogue, pair->page);
    if (!page && substitute)
        page = catalogue_find(pairing->catalogue, *substitute);

    if (page)
        hint(pairing, page, part, pair->maybe_page);
    else if (final && !pair->maybe_page)
        *(struct url_key *)recent_put(&pairing->substitutes, page_key, sizeof(pair->part)) =
            pair->part;
    return page || final;
}

/* ---- Waiting for files --------------------------------------------------------------------- */

static void push(struct pairing *pairing, const struct pair *pair)
{
    pairing->waiting[(pairing->first + pairing->count++) % PAIRS_WAITING] = *pair;
}

static struct pair pop(struct pairing *pairing)
{
    struct pair pair = pairing->waiting[pairing->first];

    pairing->first = (pairing->first + 1) % PAIRS_WAITING;
    pairing->count--;
    return pair;
}

void pairing_retry(struct pairing *pairing, bool final)
{
    double now = monotonic_seconds();

    for (size_t left = pairing->count; left; left--) {
        struct pair pair = pop(pairing);

        if (!try_hint(pairing, &pair, final || now >= pair.deadline))
            push(pairing, &pair);
    }
}

static void hint_or_queue(struct pairing *pairing, struct pair pair)
{
    if (try_hint(pairing, &pair, pairing->timeout <= 0))
        return;
    if (pairing->count == PAIRS_WAITING) {
        struct pair oldest = pop(pairing);

        try_hint(pairing, &oldest, true);
    }
    pair.deadline = monotonic_seconds() + pairing->timeout;
    push(pairing, &pair);
}

/* ---- Requests ------------------------------------------------------------------------------ */

/* A server logs only paths. Its site is most likely the Referer's, or else the log's own name. */
static struct url_key key_of_request(const struct pairing *pairing,
                                     const struct access_log_entry *request)
{
    const char *referer = request->referer;
    char whole[URL_SIZE];

    if (*request->url != '/')
        return (struct url_key){.whole = catalogue_key(pairing->catalogue, request->url).whole};
    if (request->server)
        snprintf(whole, sizeof(whole), "http%s://%s%s", strstr(request->server, ":443") ? "s" : "",
                 request->server, request->url);
    else
        snprintf(whole, sizeof(whole), "%.*s%s", referer ? (int)(url_path(referer) - referer) : 0,
                 referer ?: "", request->url);
    return catalogue_key(pairing->catalogue, whole);
}

void pairing_add(struct pairing *pairing, const struct access_log_entry *request)
{
    if (strcmp(request->method, "GET") != 0 ||
        (request->status / 100 != 2 && request->status != 304))
        return;

    enum role role = role_of(request);
    uint64_t client = catalogue_hash(pairing->catalogue, request->client);
    struct pair pair = {.part = key_of_request(pairing, request),
                        .maybe_page = role == ROLE_UNSURE};
    const struct current_page *current = recent_get(&pairing->clients, client);

    if (role != ROLE_PAGE && request->referer) {
        pair.page = catalogue_key(pairing->catalogue, request->referer);
        if (!pair.part.path)
            pair.page.path = 0; /* a forward proxy has many sites' "/" */
        hint_or_queue(pairing, pair);
    } else if (role == ROLE_PART && current && request->time - current->time <= pairing->window) {
        pair.page = current->url;
        hint_or_queue(pairing, pair);
    }
    if (role != ROLE_PART)
        *(struct current_page *)recent_put(&pairing->clients, client, sizeof(*current)) =
            (struct current_page){pair.part, request->time};
}
