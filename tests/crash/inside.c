#include "inside.h"

#include "names/volume.h"

bool shadow_is_whole(const struct ucfs *volume)
{
    return volume->store.env.shadow.whole;
}

unsigned disks_in_service(const struct ucfs *volume)
{
    return members_online(&volume->store.members);
}

void count_takeover(const struct ucfs *volume, struct tally *tally)
{
    const struct store *store = &volume->store;
    const struct segment *committed = &store->members.anchor.committed;
    struct segment last = journal_last_segment(&store->journal);
    struct space space = space_measure(&store->accounting);

    tally->takeovers++;
    tally->takeovers_dirty += volume->cache.ram.bytes[TIER_DIRTY] > 0;
    tally->takeovers_staged += !list_empty(&store->records.staged);
    tally->takeovers_tail +=
        last.generation != committed->generation || last.blocks != committed->blocks;
    tally->takeovers_full += space.used > space.refuse_above / 16 * 15;
    tally->takeovers_rebuilt += store->env.counters.rebuilds > 0;
    tally->takeovers_degraded += disks_in_service(volume) < store->members.count;
}
