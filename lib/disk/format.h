/*
 * The on-disk format, as decoded structures and their codecs. docs/format.md gives the bytes.
 *
 *   | superblock | anchor | unused | cluster 0 | cluster 1 | ... | unused | anchor | superblock |
 *
 * A data cluster holds records, each one piece of one file. A journal cluster holds blocks of
 * entries, which say what the tree is and where its records are. The newest anchor says how much
 * of the journal is committed.
 *
 * Decoders trust nothing, and return false or a negative errno for anything malformed. Pointers
 * in what they return point into the bytes that they were given.
 */
#ifndef UCFS_DISK_FORMAT_H
#define UCFS_DISK_FORMAT_H

#include "disk/bytes.h"
#include "disk/device.h"
#include "ucfs.h"

#define FORMAT_VERSION 1
#define FORMAT_INCOMPAT_KNOWN 0ULL /* unknown compat bits are ignored, and kept */

#define CLUSTER_SIZE_MIN (32 * KIB)
#define CLUSTER_SIZE_MAX MIB
#define DEVICE_CLUSTERS_MIN 64 /* as a size: the ends of the device take two of them */
#define UUID_BYTES 16

/* ---- Addresses ---- */

/* In RAM, a cluster's id is its device and its number there. On disk the two are separate. */
#define CLUSTER_NUMBER_BITS 28
#define DEVICE_CLUSTERS_MAX (1u << CLUSTER_NUMBER_BITS)

static inline uint32_t cluster_id(unsigned device, uint32_t number)
{
    return device << CLUSTER_NUMBER_BITS | number;
}

static inline unsigned cluster_device(uint32_t id)
{
    return id >> CLUSTER_NUMBER_BITS;
}

static inline uint32_t cluster_number(uint32_t id)
{
    return id & (DEVICE_CLUSTERS_MAX - 1);
}

/* ---- Superblock: written by mkfs, and when a device grows ---- */

#define SUPERBLOCK_MAGIC "UCFS\r\n\032\n"

struct superblock {
    uint32_t version;
    uint32_t cluster_size;
    uint64_t compat, incompat;
    uint8_t uuid[UUID_BYTES];
    uint64_t seed;         /* random: of every hash and checksum but this block's */
    uint64_t device_id;    /* random: tells this device from one that it replaced */
    uint64_t device_bytes; /* a multiple of BLOCK_BYTES; the backups end here */
    uint32_t device_index;
    int64_t created; /* seconds since 1970 */
    char label[UCFS_LABEL_MAX + 1];
};

void superblock_encode(const struct superblock *super, void *block);

/* -ENODATA: not ours. -EBADMSG: damaged. -EPROTONOSUPPORT: newer; `version` is filled in. */
int superblock_decode(const void *block, struct superblock *super);

/* Copy 0 of each is at the start of the device, and copy 1 at its end. */
uint64_t superblock_offset(uint64_t device_bytes, unsigned copy);
uint64_t anchor_offset(uint64_t device_bytes, unsigned copy);
uint32_t superblock_clusters(const struct superblock *super);

static inline uint64_t cluster_offset(const struct superblock *super, uint32_t id)
{
    return (cluster_number(id) + 1ULL) * super->cluster_size;
}

/* The most file data in one record. Four such fit in a cluster, or sixteen in the largest. */
static inline uint32_t piece_bytes(const struct superblock *super)
{
    return MIN(super->cluster_size / 4, 64 * KIB) - 128;
}

/* ---- Anchor: writing it is what commits ---- */

#define JOURNAL_COPIES 2

/* The first `blocks` blocks of a journal segment, which is one cluster's worth, kept twice. */
struct segment {
    uint64_t generation; /* never repeats within a volume, and only rises; 0: no segment */
    uint32_t blocks;
    uint32_t clusters[JOURNAL_COPIES];
};

struct anchor_member {
    uint64_t device_id; /* 0: this index is not in use */
    uint32_t clusters;
    bool online; /* if not, nothing on it counts, and it joins as an empty device */
};

struct anchor {
    uint64_t sequence;        /* the highest wins, unless its device has been left behind */
    uint64_t floor;           /* every online device has held this sequence or a later one */
    uint64_t generation;      /* the last one given to a cluster or a segment */
    uint64_t first;           /* generation of the oldest segment that still counts */
    uint64_t mirrored_from;   /* older segments predate a change of members, and may lack a copy */
    struct segment committed; /* where the committed journal ends */
    struct segment written;   /* where the journal ends; past `committed`, only deletes count */
    bool closed;              /* written by a clean unmount */
    uint32_t member_count;
    struct anchor_member members[UCFS_DEVICES_MAX];
};

void anchor_encode(const struct superblock *super, const struct anchor *anchor, void *block);
bool anchor_decode(const struct superblock *super, const void *block, struct anchor *anchor);

#define SEGMENT_BYTES 28
void segment_put(struct sink *out, const struct segment *segment);
void segment_get(struct source *in, const struct superblock *super, struct segment *segment);

/* ---- Data clusters ---- */

#define CLUSTER_HEADER_BYTES 64
#define RECORD_HEADER_BYTES 40
#define RECORD_ALIGN 16

/* For tools only: reading a record does not depend on it. */
struct cluster_header {
    uint8_t uuid[UUID_BYTES];
    uint64_t generation;
    uint32_t id;
};

void cluster_header_encode(const struct superblock *super, uint32_t id, uint64_t generation,
                           void *bytes);
bool cluster_header_decode(const struct superblock *super, const void *bytes,
                           struct cluster_header *header);

/* Piece 0 of a file is its head, and alone has a parent, a key and meta. */
struct record {
    uint32_t ino, piece;
    uint32_t parent;
    uint32_t page;  /* the inode that a hint put it beside, or 0 */
    uint16_t group; /* neighbours with the same number are read together */
    uint16_t key_length;
    uint32_t meta_length;
    uint32_t data_length; /* the rest of the piece, up to the file's size, is zeros */
    const char *key;      /* the file's name; empty for a directory */
    const uint8_t *meta;
    const uint8_t *data;
};

static inline uint32_t record_size(const struct record *record)
{
    return round_up(RECORD_HEADER_BYTES + record->key_length + record->meta_length +
                        record->data_length,
                    RECORD_ALIGN);
}

static inline uint32_t meta_bytes_max(const struct superblock *super)
{
    return MIN(super->cluster_size / 2, 80 * KIB);
}

/* The checksum covers the cluster's generation, so a cluster's past contents never pass it. */
void record_encode(const struct superblock *super, uint64_t generation, const struct record *record,
                   void *bytes);
bool record_decode(const struct superblock *super, uint64_t generation, const void *bytes,
                   size_t size, struct record *record);

/* Finds the first whole record in bytes[*offset, size), stepping over damage. */
bool record_find(const struct superblock *super, uint64_t generation, const uint8_t *bytes,
                 size_t size, uint32_t *offset, struct record *record);

/* What identifies a name in the index. */
uint64_t name_hash(const struct superblock *super, uint32_t parent, const char *name,
                   size_t length);

/* A head's meta is a run of these. */
enum meta_kind {
    META_XATTR = 1,
    META_URL,   /* no name; set where the file's name or content does not give it */
    META_PARTS, /* no name; of the files hinted to this one: inode, low half of the name hash */
};

#define META_PART_BYTES 8

struct meta_item {
    enum meta_kind kind;
    uint8_t name_length;
    uint32_t value_length;
    const char *name;
    const uint8_t *value;
};

size_t meta_item_size(const struct meta_item *item);
void meta_put(struct sink *out, const struct meta_item *item);
bool meta_get(struct source *in, struct meta_item *item); /* false at the end, too */

/* ---- The journal ---- */

#define JOURNAL_HEADER_BYTES 56
#define JOURNAL_PAYLOAD_BYTES (BLOCK_BYTES - JOURNAL_HEADER_BYTES)

struct journal_block {
    uint64_t generation; /* of its segment */
    uint32_t index;      /* within its segment */
    uint32_t length;     /* of the entries after the header */
    struct segment previous;
};

/* Writes the header in front of entries that are already in `block`. */
void journal_block_seal(const struct superblock *super, const struct journal_block *header,
                        void *block);
bool journal_block_decode(const struct superblock *super, const void *block,
                          struct journal_block *header);

/* Where one copy of a record is. */
struct place {
    uint32_t cluster;
    uint32_t length;
    uint16_t slot;  /* the offset in the cluster, in RECORD_ALIGN units */
    uint8_t window; /* how far its group reaches: see window_encode() */
};

static inline uint32_t place_offset(const struct place *place)
{
    return (uint32_t)place->slot * RECORD_ALIGN;
}

static inline bool place_equal(const struct place *a, const struct place *b)
{
    return a->cluster == b->cluster && a->slot == b->slot;
}

/* Bytes of a cluster. */
struct span {
    uint32_t start, end;
};

static inline bool place_is_within(const struct place *place, uint32_t cluster, struct span span)
{
    return place->cluster == cluster && span.start <= place_offset(place) &&
           place_offset(place) + place->length <= span.end;
}

uint8_t window_encode(const struct place *place, struct span group);

/* Whole blocks that cover the record, and its group up to `reach` bytes either side. */
struct span window_span(const struct superblock *super, const struct place *place, uint32_t reach);

#define COPIES_MAX 4

struct copies {
    uint32_t count; /* 0: a hole */
    struct place places[COPIES_MAX];
};

enum node_flag {
    NODE_PINNED = 1 << 0,
    NODE_NOMEM = 1 << 1,
    NODE_LOST = 1 << 2, /* its content is gone; the name goes when it is next seen */
    NODE_FLAGS = (1 << 3) - 1,
};

struct node {
    uint32_t ino;
    uint16_t mode;
    uint16_t flags;
    uint32_t uid, gid;
    uint64_t hash; /* of its parent and name */
    uint64_t size;
    int64_t atime, mtime, ctime;        /* nanoseconds since 1970 */
    uint64_t digest;                    /* sum of place_digest() over all pieces but the head */
    uint32_t parent, children, subdirs; /* directories only */
    struct copies head;
};

/* Has the record at one of the node's places that length; and if it is a head, the node's name? */
bool record_suits_node(const struct superblock *super, const struct record *record,
                       const struct place *place, const struct node *node);

/* Lets a reader of the journal tell a hole from a piece whose entry it has missed. */
uint64_t place_digest(uint32_t piece, const struct place *place);

static inline uint64_t file_bytes_max(const struct superblock *super)
{
    return (uint64_t)piece_bytes(super) * (UINT32_MAX - 1);
}

enum entry_type {
    ENTRY_NAME = 1, /* always followed by the node and all its pieces */
    ENTRY_NODE,     /* also drops the pieces beyond its size */
    ENTRY_PIECE,
    ENTRY_DELETE,
    ENTRY_CLUSTER,
    ENTRY_HOT,
};

struct name_entry {
    uint32_t ino, parent;
    uint32_t old_parent; /* after a rename; otherwise 0 */
    uint32_t length;
    const char *text;
};

struct piece_entry {
    uint32_t ino, piece;
    struct copies copies;
};

struct delete_entry {
    uint32_t ino, parent;
    uint64_t hash;
    bool urgent; /* counts even if it was never committed */
};

enum cluster_flag {
    CLUSTER_SURVIVORS = 1 << 0, /* its records have outlived a cleaning */
    CLUSTER_RETIRED = 1 << 1,
    CLUSTER_FLAGS = (1 << 2) - 1,
};

struct cluster_entry {
    uint32_t id;
    uint32_t flags;
    uint64_t generation;
    uint32_t born; /* seconds since 1970 */
};

/* The popular clusters, from rank 0 up to the first with no slices. */
struct hot_entry {
    uint32_t rank, cluster;
    uint64_t slices; /* which sixty-fourths of it were read */
};

struct entry {
    enum entry_type type;
    union {
        struct name_entry name;
        struct node node;
        struct piece_entry piece;
        struct delete_entry deletion;
        struct cluster_entry cluster;
        struct hot_entry hot;
    };
};

#define ENTRY_BYTES_MAX (UCFS_NAME_MAX + 32)

void entry_put(struct sink *out, const struct entry *entry);
bool entry_get(struct source *in, const struct superblock *super, struct entry *entry);

#endif
