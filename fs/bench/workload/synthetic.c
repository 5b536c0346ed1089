/*
 * Each visitor picks a site, views a few of its pages, and for each page asks for the parts that
 * its browser does not have. The visitors' requests are interleaved at random, as a proxy sees
 * them. It is loosely after the ISP log in the Hummingbird paper: a median size a third of the
 * mean, half of the requests repeated, and about half of a page's parts asked for on a later view.
 */
#include "workload/synthetic.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <xxhash.h>

#include "workload/util.h"

enum {
    VISITORS = 64,
    REQUESTS_PER_SITE = 100,
    PAGES_PER_SITE = 250,
    SHARED_PARTS = 8, /* a site's style sheets and logos; a page uses a quarter of them */
    MEAN_OWN_PARTS = 10,
    CDN_HOSTS = 20,
    URL_SIZE = 96,
};

static const double SITE_SKEW = 0.9, PAGE_SKEW = 1.4;
static const double STAY_ON_SITE = 0.4, ASKED_AGAIN = 0.5;
static const double SIZE_SIGMA = 1.48; /* of the log-normal sizes: makes mean / median 3 */

struct visitor {
    unsigned site, page;
    uint32_t page_object;
    uint64_t shared_mask;
    unsigned next_part, parts; /* shared parts are numbered first */
    double share_asked;
};

struct generator {
    const struct synthetic *model;
    struct trace *trace;
    uint64_t random;
};

/* Between 0 and 1, and never either. */
static double uniform(uint64_t *random)
{
    return ((double)(next_random(random) >> 12) + 0.5) * 0x1p-52;
}

static double exponential(uint64_t *random, double mean)
{
    return -mean * log(uniform(random));
}

static double normal(uint64_t *random)
{
    double radius = sqrt(exponential(random, 2));

    return radius * cos(2 * M_PI * uniform(random));
}

/* A rank below `count`, by inverting the continuous form of Zipf's law. */
static unsigned zipf(uint64_t *random, size_t count, double skew)
{
    double power = 1 - skew;
    double first = pow(0.5, power), last = pow((double)count + 0.5, power);

    return (unsigned)(pow(first + uniform(random) * (last - first), 1 / power) - 0.5);
}

/* Seeds whatever must be the same each time that `url` comes up. */
static uint64_t seed_of(const struct generator *generator, const char *url)
{
    return XXH3_64bits_withSeed(url, strlen(url), generator->model->seed);
}

/* Only the extension is left of the part's own URL. */
static const char *print_cdn_url(const struct generator *generator, const char *url,
                                 char moved[URL_SIZE])
{
    uint64_t state = seed_of(generator, url);
    unsigned host = (unsigned)(next_random(&state) % CDN_HOSTS);

    snprintf(moved, URL_SIZE, "http://cdn%u.test/%016" PRIx64 "%s", host, next_random(&state),
             strrchr(url, '.'));
    return moved;
}

/* The size follows `url` wherever the object lives, so that scattering changes only the names. */
static uint32_t object_at(struct generator *generator, const char *url, bool is_page)
{
    char moved[URL_SIZE];
    const char *address =
        generator->model->scattered && !is_page ? print_cdn_url(generator, url, moved) : url;
    uint32_t known = trace_find(generator->trace, address);

    if (known != NO_OBJECT)
        return known;

    uint64_t state = ~seed_of(generator, url);
    double size = generator->model->mean_size * exp(SIZE_SIGMA * (normal(&state) - SIZE_SIGMA / 2));

    size = fmin(ceil(size), generator->model->max_size);
    return trace_add_object(generator->trace, address, (uint32_t)size, is_page);
}

static int print_site(char url[URL_SIZE], unsigned site)
{
    return snprintf(url, URL_SIZE, "http://site%u.test/s%u/", site, site);
}

static struct request view_page(struct generator *generator, struct visitor *visitor)
{
    size_t sites = generator->model->requests / REQUESTS_PER_SITE + 1;
    size_t known_objects = generator->trace->object_count;
    char url[URL_SIZE];

    if (!visitor->parts || uniform(&generator->random) > STAY_ON_SITE)
        visitor->site = zipf(&generator->random, sites, SITE_SKEW);
    visitor->page = zipf(&generator->random, PAGES_PER_SITE, PAGE_SKEW);

    int length = print_site(url, visitor->site);

    snprintf(url + length, URL_SIZE - length, "story%u.html", visitor->page);
    visitor->page_object = object_at(generator, url, true);
    visitor->share_asked = visitor->page_object < known_objects ? ASKED_AGAIN : 1;

    uint64_t state = seed_of(generator, url);

    visitor->shared_mask = next_random(&state);
    visitor->shared_mask &= next_random(&state);
    visitor->parts = SHARED_PARTS + (unsigned)exponential(&state, MEAN_OWN_PARTS);
    visitor->next_part = 0;
    return (struct request){.object = visitor->page_object, .page = NO_OBJECT};
}

static struct request next_request(struct generator *generator, struct visitor *visitor)
{
    while (visitor->next_part < visitor->parts) {
        unsigned part = visitor->next_part++;
        bool shared = part < SHARED_PARTS;
        char url[URL_SIZE];

        if ((shared && !(visitor->shared_mask >> part & 1)) ||
            uniform(&generator->random) > visitor->share_asked)
            continue;

        int length = print_site(url, visitor->site);

        if (shared)
            snprintf(url + length, URL_SIZE - length, "theme/%u.css", part);
        else
            snprintf(url + length, URL_SIZE - length, "story%u/%u.jpg", visitor->page, part);
        return (struct request){.object = object_at(generator, url, false),
                                .page = visitor->page_object};
    }
    return view_page(generator, visitor);
}

void synthesise(struct trace *trace, const struct synthetic *model)
{
    struct generator generator = {model, trace, model->seed};
    struct visitor visitors[VISITORS] = {0};
    double owed_ms = 0;

    for (size_t i = 0; i < model->requests; i++) {
        struct visitor *visitor = &visitors[next_random(&generator.random) % VISITORS];
        struct request request = next_request(&generator, visitor);

        owed_ms += exponential(&generator.random, 1000 / model->rate);
        request.gap_ms = i ? (uint32_t)owed_ms : 0;
        owed_ms -= floor(owed_ms);
        trace_add_request(trace, request);
    }
}
