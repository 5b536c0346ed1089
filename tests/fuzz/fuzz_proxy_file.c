/* The start of a file, as any user of a mount may write it. */
#include "cache/url/url.h"
#include "fuzz.h"
#include "ucfs.h"

static void check_header_value(struct text value, const uint8_t *data, size_t size)
{
    ASSERT(within(value.start, value.length, data, size));
    ASSERT(value.length == 0 || !memchr(value.start, '\n', value.length));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct recognition found, from_less;
    struct slice_key key;

    if (!recognise(data, size, &found))
        return 0;
    ASSERT(found.url.length >= 1 && found.url.length <= UCFS_URL_MAX);
    ASSERT(within(found.url.start, found.url.length, data, size));
    ASSERT(!memchr(found.url.start, '\0', found.url.length));
    ASSERT(found.last_modified >= 0 && found.expires >= 0);
    ASSERT(found.body_ino == 0 || found.proxy == PROXY_APACHE);
    check_header_value(found.content_type, data, size);
    check_header_value(found.referer, data, size);
    if (slice_parse_key(&found, &key)) {
        ASSERT(key.download.start == found.url.start && key.download.length < found.url.length);
        ASSERT(key.length && key.first % key.length == 0);
    }

    /* A file is examined while it grows: a header may be missing early on, but never half there. */
    if (recognise(data, size - size / 4, &from_less)) {
        ASSERT(from_less.proxy == found.proxy);
        ASSERT(!from_less.referer.length || from_less.referer.length == found.referer.length);
        ASSERT(!from_less.content_type.length ||
               from_less.content_type.length == found.content_type.length);
    }
    return 0;
}
