/* How the index lays out a node. */
#ifndef UCFS_STORE_INDEX_SLOT_H
#define UCFS_STORE_INDEX_SLOT_H

#include "store/index/index.h"

#define MTIME_BITS 39 /* until the year 2144 */
#define CTIME_BITS 6
#define REFS_BITS 3

struct slot {
    uint64_t hash;
    uint32_t next; /* in its hash chain */
    union {
        struct {
            uint32_t cluster;
            uint16_t slot; /* 0: the head is only in RAM */
            uint16_t size;
            uint8_t overhead; /* the record's length beyond its data, in RECORD_ALIGN units */
            uint8_t window;
        } __attribute__((packed)) file;
        struct {
            uint32_t parent;
            uint16_t children, subdirs;
            char short_name[SHORT_NAME_MAX]; /* padded with zeros; kept even beside an extra */
        } __attribute__((packed)) dir;
    };
    uint64_t mtime : MTIME_BITS; /* in TIME_GRAIN units; atime is the same */
    uint64_t ctime : CTIME_BITS; /* after mtime */
    uint64_t refs : REFS_BITS;   /* all ones: see many_refs */
    uint64_t owner : 8;
    struct marks marks;
} __attribute__((packed));

_Static_assert(sizeof(struct slot) == 30, "a slot is 30 bytes");

struct extent {
    uint32_t piece;
    struct place place;
};

struct extra {
    struct node node;
    VECTOR(struct extent) extents; /* of all pieces but the head, sorted; one for each copy */
    uint32_t pieces;
};

static inline struct slot *slot_at(const struct index *index, uint32_t ino)
{
    return table_at(&index->slots, ino);
}

/* Gives a node its extra, if it has none. */
struct extra *index_extend(struct index *index, uint32_t ino);

#endif
