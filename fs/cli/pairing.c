#include "pairing.h"

#include <errno.h>
#include <math.h>
#include <string.h>
#include <sys/param.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "loop.h"
#include "text.h"
#include "volume.h"

#define RETRY_MIN 0.005 /* seconds */
#define RETRY_MAX 0.2

enum role {
    ROLE_PAGE,
    ROLE_PART,
    ROLE_UNSURE,
};

enum attempt {
    ATTEMPT_FIRST,
    ATTEMPT_AGAIN,
    ATTEMPT_LAST,
};

struct current_page {
    struct url_key url;
    uint64_t site;
    double time;
};

void pairing_init(struct pairing *pairing, size_t memory)
{
    recent_init(&pairing->clients, memory / 2);
    recent_init(&pairing->substitutes, memory / 8 * 3);
    recent_init(&pairing->dynamic_sites, memory / 8);
    pairing->next_retry = INFINITY;
    pairing->door = -1;
}

void pairing_free(struct pairing *pairing)
{
    if (pairing->door >= 0)
        close(pairing->door);
    recent_free(&pairing->clients);
    recent_free(&pairing->substitutes);
    recent_free(&pairing->dynamic_sites);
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
    bool opened = is_scanned(known) &&
                  object_open(&object, pairing->catalogue->root, known->text, known->text);

    put_text(stdout, opened ? object.url : known->text, SYNTAX_PLAIN);
    putchar(end);
    if (opened)
        close(object.file);
}

/* Where to note the page; NULL if the part has it already, or as many as it may. */
static uint32_t *room_for_page(struct known_file *part, const struct known_file *page)
{
    for (int i = 0; i < PAGES_PER_PART && part != page && part->pages[i] != page->ino; i++)
        if (!part->pages[i])
            return &part->pages[i];
    return NULL;
}

static bool is_surely_no_page(const struct pairing *pairing, const struct known_file *known)
{
    char type[256];

    if (!is_scanned(known))
        return known->type == TYPE_OTHER;

    int file = open_beneath(pairing->catalogue->root, known->text, 0);
    if (file < 0)
        return false;

    bool no_page = read_attribute(file, XATTR_TYPE, type, sizeof(type)) && !is_html(type);
    close(file);
    return no_page;
}

/* Returns 0 or an errno. A live log's hints are given only where that is cheap. */
static int tell_volume(const struct pairing *pairing, const struct known_file *page,
                       const struct known_file *part)
{
    struct feed_hint pair = {page->ino, part->ino};
    int root = pairing->catalogue->root;

    if (pairing->door >= 0)
        return fsetxattr(pairing->door, DOOR_HINT, &pair, sizeof(pair), 0) ? errno : 0;

    int file = open_beneath(root, part->text, 0);
    if (file < 0)
        return ENOENT;

    int err = collocate_with(file, page->text) ? 0 : errno;
    close(file);
    return err;
}

/* False if the pair should wait: one of its files may yet be given a name, or stored afresh. */
static bool hint(struct pairing *pairing, const struct known_file *page, struct known_file *part,
                 bool maybe_page, enum attempt attempt)
{
    uint32_t *noted = room_for_page(part, page);

    pairing->repeated += !noted;
    /* A page would be a followed link. Hints along links would tie the whole site together. */
    if (!noted || (maybe_page && !is_surely_no_page(pairing, part)))
        return true;

    int err = pairing->dry_run ? 0 : tell_volume(pairing, page, part);
    if (err == ENOENT && attempt != ATTEMPT_LAST)
        return false;
    pairing->put_off += err == EBUSY;
    pairing->not_cached += err == ENOENT;
    if (err == EBUSY || err == ENOENT)
        return true;
    *noted = page->ino;
    pairing->hinted += !err;
    pairing->repeated += err == EALREADY;
    if (!err && pairing->verbose) {
        print_url_of(pairing, page, '\t');
        print_url_of(pairing, part, '\n');
    }
    if (err && err != EALREADY && !pairing->refused++)
        complain("cannot collocate %s%s: %s; run as the proxy's user, on a writable mount",
                 is_scanned(part) ? "/" : "a file", is_scanned(part) ? part->text : "",
                 strerror(err));
    return true;
}

/* Many pages cannot be cached, and yet their parts are read together: with the first of them. */
static bool hint_without_page(struct pairing *pairing, const struct pair *pair,
                              struct known_file *part, enum attempt attempt)
{
    uint64_t page_key = pair->page.whole ?: pair->page.path;
    const struct url_key *substitute = recent_get(&pairing->substitutes, page_key);
    const struct known_file *page =
        substitute ? catalogue_find(pairing->catalogue, *substitute) : NULL;

    if (page)
        return hint(pairing, page, part, pair->maybe_page, attempt);
    if (pair->maybe_page)
        return attempt == ATTEMPT_LAST;

    /* The parts are on disk by the last attempt, so wait that long only once for each site. */
    if (attempt == ATTEMPT_LAST)
        recent_put(&pairing->dynamic_sites, pair->site, 1);
    else if (attempt == ATTEMPT_FIRST || !recent_get(&pairing->dynamic_sites, pair->site))
        return false;
    *(struct url_key *)recent_put(&pairing->substitutes, page_key, sizeof(pair->part)) = pair->part;
    return true;
}

/* False if the pair should wait for a file. */
static bool try_hint(struct pairing *pairing, const struct pair *pair, enum attempt attempt)
{
    struct known_file *part = catalogue_find(pairing->catalogue, pair->part);

    if (!part) {
        pairing->not_cached += attempt == ATTEMPT_LAST;
        return attempt == ATTEMPT_LAST;
    }

    const struct known_file *page = catalogue_find(pairing->catalogue, pair->page);
    if (!page)
        return hint_without_page(pairing, pair, part, attempt);
    recent_remove(&pairing->dynamic_sites, pair->site);
    return hint(pairing, page, part, pair->maybe_page, attempt);
}

/* ---- Waiting for files --------------------------------------------------------------------- */

static void push(struct pairing *pairing, const struct pair *pair)
{
    pairing->waiting[(pairing->first + pairing->count++) % PAIRS_WAITING] = *pair;
    pairing->next_retry = MIN(pairing->next_retry, pair->retry);
}

static struct pair pop(struct pairing *pairing)
{
    struct pair pair = pairing->waiting[pairing->first];

    pairing->first = (pairing->first + 1) % PAIRS_WAITING;
    pairing->count--;
    return pair;
}

/* Most files come at once or never, so each wait is as long as all before it. */
static bool retry(struct pairing *pairing, struct pair *pair, double now, bool final)
{
    double waited = now - pair->logged;

    if (!final && now < pair->retry)
        return false;
    pair->retry = now + MIN(waited, RETRY_MAX);
    return try_hint(pairing, pair,
                    final || waited >= pairing->timeout ? ATTEMPT_LAST : ATTEMPT_AGAIN);
}

void pairing_retry(struct pairing *pairing, bool final)
{
    double now = monotonic_seconds();

    if (!final && now < pairing->next_retry)
        return;
    pairing->next_retry = INFINITY;
    for (size_t left = pairing->count; left; left--) {
        struct pair pair = pop(pairing);

        if (!retry(pairing, &pair, now, final))
            push(pairing, &pair);
    }
}

static void hint_or_queue(struct pairing *pairing, struct pair pair)
{
    if (try_hint(pairing, &pair, pairing->timeout > 0 ? ATTEMPT_FIRST : ATTEMPT_LAST))
        return;
    if (pairing->count == PAIRS_WAITING) {
        struct pair oldest = pop(pairing);

        try_hint(pairing, &oldest, ATTEMPT_LAST);
    }
    pair.logged = monotonic_seconds();
    pair.retry = pair.logged + RETRY_MIN;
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
        snprintf(whole, sizeof(whole), "http://%s%s", request->server, request->url);
    else
        snprintf(whole, sizeof(whole), "%.*s%s", referer ? (int)(url_path(referer) - referer) : 0,
                 referer ?: "", request->url);
    return catalogue_key(pairing->catalogue, whole);
}

static const struct current_page *current_page(struct pairing *pairing, uint64_t key,
                                               const struct access_log_entry *request)
{
    const struct current_page *page = recent_get(&pairing->clients, key);

    return page && request->time - page->time <= pairing->window ? page : NULL;
}

static void set_current_page(struct pairing *pairing, uint64_t key, struct current_page page)
{
    *(struct current_page *)recent_put(&pairing->clients, key, sizeof(page)) = page;
}

/* Browsers tell another host only the site that they come from, and not the page. */
static bool names_only_a_site(const struct pairing *pairing, const struct access_log_entry *request,
                              uint64_t site)
{
    return !strcmp(url_path(request->referer), "/") &&
           catalogue_host(pairing->catalogue, request->url) != site;
}

static void pair_with_referer(struct pairing *pairing, const struct access_log_entry *request,
                              uint64_t client, struct pair pair)
{
    const struct current_page *current = NULL;

    pair.site = catalogue_host(pairing->catalogue, request->referer);
    if (names_only_a_site(pairing, request, pair.site))
        current = current_page(pairing, client ^ pair.site, request);
    pair.page = current ? current->url : catalogue_key(pairing->catalogue, request->referer);
    if (!pair.part.path)
        pair.page.path = 0; /* a forward proxy has many sites' "/" */
    hint_or_queue(pairing, pair);
}

static void visit_page(struct pairing *pairing, const struct access_log_entry *request,
                       uint64_t client, struct url_key url)
{
    struct current_page page = {url, catalogue_host(pairing->catalogue, request->url),
                                request->time};

    set_current_page(pairing, client, page);
    if (request->content_type) /* a guess must not overrule a Referer */
        set_current_page(pairing, client ^ page.site, page);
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
    const struct current_page *current = current_page(pairing, client, request);

    if (role != ROLE_PAGE && request->referer) {
        pair_with_referer(pairing, request, client, pair);
    } else if (role == ROLE_PART && current) {
        pair.page = current->url;
        pair.site = current->site;
        hint_or_queue(pairing, pair);
    }
    if (role != ROLE_PART)
        visit_page(pairing, request, client, pair.part);
}
