/* A journal block with a right checksum, and its entries: the delete and hot logs among them. */
#include "disk/checksum.h"
#include "fuzz.h"
#include "sample_super.h"

/* Whatever a read fetches for a place must hold its record, and lie inside its cluster. */
static void check_copies(const struct superblock *super, const struct copies *copies)
{
    ASSERT(copies->count <= COPIES_MAX);
    for (const struct place *place = copies->places; place < copies->places + copies->count;
         place++) {
        for (uint32_t reach = 0; reach <= CLUSTER_SIZE_MAX; reach += CLUSTER_SIZE_MAX) {
            struct span span = window_span(super, place, reach);

            ASSERT(span.start % BLOCK_BYTES == 0 && span.end % BLOCK_BYTES == 0);
            ASSERT(span.start <= place_offset(place));
            ASSERT(place_offset(place) + place->length <= span.end);
            ASSERT(span.end <= super->cluster_size);
        }
    }
}

static void check_name(const struct name_entry *name)
{
    char *text = must_copy_text(name->text, name->length);

    ASSERT(name->length >= 1 && name->length <= UCFS_NAME_MAX && strlen(text) == name->length);
    ASSERT(!strchr(text, '/') && strcmp(text, ".") != 0 && strcmp(text, "..") != 0);
    free(text);
}

static size_t encode(const struct entry *entry, uint8_t bytes[ENTRY_BYTES_MAX])
{
    struct sink out = sink_of(bytes, ENTRY_BYTES_MAX);

    entry_put(&out, entry);
    return out.at - bytes;
}

/* The input's numbers may be padded, so the encoder's form can only be shorter. */
static void check_round_trip(const struct superblock *super, const struct entry *entry, size_t size)
{
    uint8_t first[ENTRY_BYTES_MAX], second[ENTRY_BYTES_MAX];
    size_t length = encode(entry, first);
    struct source whole = source_of(first, length), cut = source_of(first, length - 1);
    struct entry again;

    ASSERT(length <= size);
    ASSERT(!entry_get(&cut, super, &again));
    ASSERT(entry_get(&whole, super, &again) && !source_left(&whole));
    ASSERT(encode(&again, second) == length && memcmp(first, second, length) == 0);
}

static void check_entries(const struct superblock *super, struct source in)
{
    struct entry entry;

    for (const uint8_t *start = in.at; entry_get(&in, super, &entry); start = in.at) {
        check_round_trip(super, &entry, in.at - start);
        if (entry.type == ENTRY_NAME)
            check_name(&entry.name);
        else if (entry.type == ENTRY_NODE)
            check_copies(super, &entry.node.head);
        else if (entry.type == ENTRY_PIECE)
            check_copies(super, &entry.piece.copies);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t *block = resized(data, size, BLOCK_BYTES);
    struct superblock super = sample_super(block[0]);
    uint8_t flip = block[1];
    struct journal_block header;

    checksum_seal(block, BLOCK_BYTES, super.seed);
    if (journal_block_decode(&super, block, &header)) {
        check_entries(&super, source_of(block + JOURNAL_HEADER_BYTES, header.length));
        journal_block_seal(&super, &header, block);
        ASSERT(size < JOURNAL_HEADER_BYTES || memcmp(block + CHECKSUM_BYTES, data + CHECKSUM_BYTES,
                                                     JOURNAL_HEADER_BYTES - CHECKSUM_BYTES) == 0);
        flip_bit(block, BLOCK_BYTES, flip * 131UL);
        ASSERT(!journal_block_decode(&super, block, &header));
    }
    free(block);
    return 0;
}
