/*
 * Whether prefetching pays. That is judged for each host, since URLs say much about pages on some
 * and nothing on others, and decides whether its new objects are grouped at all. What is on disk
 * does not show its host until it has been read, so how far reads reach is judged over all groups.
 */
#include "cache/load/private.h"

#define HIT_WORTH (256 * KIB) /* a request saved is worth about this much reading */
#define OBJECTS_PER_HIT 12    /* and worth the RAM for this many objects */
#define REACH_MIN (8 * KIB)
#define REVIEW_READS 128
#define HOST_REVIEW_HITS 16 /* a host is judged once it has cost what so many would be worth */

/* What has been given up is still tried this often, in case it has come to pay. */
#define PROBE_READS 32
#define PROBE_GROUPS 32

enum {
    KIND_NONE,  /* it shared a block with what was wanted, and cost nothing */
    KIND_OTHER, /* hinted, or of no known host */
    KIND_FIRST_HOST,
};

/* How many hits it would take to pay for what was read. */
static uint32_t cost(const struct payoff *payoff)
{
    return MAX(payoff->bytes / HIT_WORTH, payoff->objects / OBJECTS_PER_HIT);
}

static void review_reach(struct prefetching *prefetching)
{
    uint32_t *reach = &prefetching->reach;

    if (prefetching->all.hits < cost(&prefetching->all))
        *reach = *reach > REACH_MIN ? MIN(*reach, 128 * KIB) / 2 : 0;
    else if (2 * prefetching->all.hits > 3 * cost(&prefetching->all))
        *reach = MIN(MAX(*reach * 2, REACH_MIN), CLUSTER_SIZE_MAX);
    prefetching->all = (struct payoff){0};
    prefetching->reads = 0;
}

uint32_t prefetch_reach(struct prefetching *prefetching, const struct place *place)
{
    if (!place->window)
        return 0;
    if (++prefetching->reads >= REVIEW_READS * (prefetching->reach ? 1 : PROBE_READS / 2))
        review_reach(prefetching);
    return prefetching->reach ?: prefetching->reads % PROBE_READS ? 0 : REACH_MIN;
}

/* Hosts that share an entry wear each other down, so it ends up with one that reads much. */
static uint16_t charge_host(struct prefetching *prefetching, uint64_t host, uint32_t bytes,
                            uint32_t objects)
{
    struct host_payoff *entry = &prefetching->hosts[host % JUDGED_HOSTS];

    if (entry->host != host && entry->payoff.bytes > bytes) {
        entry->payoff.bytes -= bytes;
        return KIND_OTHER;
    }
    if (entry->host != host)
        *entry = (struct host_payoff){.host = host};
    if (cost(&entry->payoff) >= HOST_REVIEW_HITS) {
        entry->useless = entry->payoff.hits < cost(&entry->payoff);
        entry->payoff.bytes /= 2;
        entry->payoff.objects /= 2;
        entry->payoff.hits /= 2;
    }
    entry->payoff.bytes += bytes;
    entry->payoff.objects += objects;
    return KIND_FIRST_HOST + host % JUDGED_HOSTS;
}

uint16_t prefetch_charge(struct loader *loader, const struct piece *head, uint32_t bytes,
                         uint32_t objects)
{
    struct url_facts facts;

    loader->prefetching.all.bytes += bytes;
    loader->prefetching.all.objects += objects;
    if (!head || head->page || !url_of(head, &facts))
        return KIND_OTHER;

    char *locality = url_locality(&facts.found);
    uint64_t host = locality_host(loader->urls, locality);
    free(locality);
    return charge_host(&loader->prefetching, host, bytes, objects);
}

void load_note_prefetch_hit(struct loader *loader, const struct piece *piece)
{
    loader->prefetching.all.hits += piece->prefetch_kind != KIND_NONE;
    if (piece->prefetch_kind >= KIND_FIRST_HOST)
        loader->prefetching.hosts[piece->prefetch_kind - KIND_FIRST_HOST].payoff.hits++;
}

bool load_grouping_pays(struct loader *loader, uint64_t host)
{
    const struct host_payoff *entry = &loader->prefetching.hosts[host % JUDGED_HOSTS];

    return entry->host != host || !entry->useless ||
           ++loader->prefetching.groups_refused % PROBE_GROUPS == 0;
}
