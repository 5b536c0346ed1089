#include "feed.h"

#include <errno.h>
#include <string.h>

#include "text.h"

#define DRAIN_ROUNDS 64 /* a busy proxy must not keep us from its log */
#define WITHHELD_TO_WARN 10

static bool fetch(struct feed *feed, struct feed_batch *batch)
{
    batch->cursor = feed->cursor;
    if (ioctl(feed->catalogue->root, UCFS_IOC_FEED, batch) == 0) {
        feed->cursor = batch->cursor;
        return true;
    }
    if (errno == ENOTTY)
        complain("the volume's daemon is older than this command; see 'ucfs restart --help'");
    else
        complain("the volume is no longer served: %s; mount it, and start again", strerror(errno));
    return false;
}

static void take_uses(struct feed *feed, const struct feed_batch *batch)
{
    size_t length = batch->length < sizeof(batch->uses) ? batch->length : sizeof(batch->uses);
    char url[URL_SIZE];
    struct file_use use;

    for (size_t at = 0; at + sizeof(use) <= length; at += use.url_length) {
        memcpy(&use, batch->uses + at, sizeof(use));
        at += sizeof(use);
        if (use.url_length >= sizeof(url) || use.url_length > length - at)
            return;
        *(char *)mempcpy(url, batch->uses + at, use.url_length) = '\0';
        catalogue_notice(feed->catalogue, use.ino, url, (enum file_type)use.type);
        feed->any_own = true;
    }
}

static void note_withheld(struct feed *feed, uint32_t count)
{
    if (!feed->any_own && feed->withheld < WITHHELD_TO_WARN &&
        feed->withheld + count >= WITHHELD_TO_WARN)
        complain("the files in use are another user's; run as the proxy's user");
    feed->withheld += count;
}

bool feed_drain(struct feed *feed)
{
    static struct feed_batch batch;
    int rounds = 0;

    do {
        if (!fetch(feed, &batch))
            return false;
        take_uses(feed, &batch);
        note_withheld(feed, batch.withheld);
    } while (batch.length + sizeof(struct file_use) + UCFS_URL_MAX > sizeof(batch.uses) &&
             ++rounds < DRAIN_ROUNDS);
    return true;
}
