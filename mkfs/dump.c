#include "dump.h"

#include <blkid.h>
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "say.h"

#define ID "%u:%u"
#define ID_PARTS(id) cluster_device(id), cluster_number(id)

/* ---- Labels ---- */

static const char *soundness(const bool sound[2])
{
    if (sound[0] == sound[1])
        return sound[0] ? "both sound" : "both damaged";
    return sound[0] ? "the one at the end is damaged" : "the one at the start is damaged";
}

static void dump_superblock(const struct label *label)
{
    const struct superblock *super = &label->super;

    say("Superblocks:     %s", soundness(label->super_sound));
    say("  Version:       %u", super->version);
    say("  Features:      compat %#" PRIx64 ", incompat %#" PRIx64, super->compat, super->incompat);
    say("  UUID:          %s", uuid_words(super->uuid).text);
    say("  Label:         %s", super->label);
    say("  Created:       %s", time_words(super->created).text);
    say("  Cluster size:  %u", super->cluster_size);
    say("  Device:        %u, id %016" PRIx64, super->device_index, super->device_id);
    say("  Size:          %" PRIu64 " bytes, %u clusters", super->device_bytes,
        superblock_clusters(super));
}

static void dump_segment(const char *title, const struct segment *segment)
{
    if (segment->generation)
        say("  %-14s segment %" PRIu64 ", %u blocks, in clusters " ID " and " ID, title,
            segment->generation, segment->blocks, ID_PARTS(segment->clusters[0]),
            ID_PARTS(segment->clusters[1]));
}

static void dump_anchor(const struct label *label)
{
    const struct anchor *anchor = &label->anchor;

    say("Anchors:         %s", soundness(label->anchor_sound));
    if (!anchor->sequence)
        return;
    say("  Sequence:      %" PRIu64 ", floor %" PRIu64, anchor->sequence, anchor->floor);
    say("  State:         %s", anchor->closed ? "clean" : "not cleanly unmounted");
    say("  Generation:    %" PRIu64, anchor->generation);
    say("  First segment: %" PRIu64, anchor->first);
    say("  Mirrored from: %" PRIu64, anchor->mirrored_from);
    dump_segment("Committed:", &anchor->committed);
    dump_segment("Written:", &anchor->written);
    for (unsigned i = 0; i < anchor->member_count; i++)
        say("  Member:        %u, id %016" PRIx64 ", %u clusters, %s", i,
            anchor->members[i].device_id, anchor->members[i].clusters,
            anchor->members[i].online ? "online" : "offline");
}

int dump_labels(const struct device_set *set, struct ucfs_error *error)
{
    for (size_t i = 0; i < set->count; i++) {
        struct label label;
        int err = label_read(set->devices[i], &label, error);

        if (err)
            return err;
        if (i)
            putchar('\n');
        say("%s", set->devices[i]->path);
        dump_superblock(&label);
        dump_anchor(&label);
    }
    return 0;
}

bool dump_properties(const char *path)
{
    struct ucfs_identity identity;
    char safe[4 * sizeof(identity.label)], encoded[4 * sizeof(identity.label)];

    if (ucfs_identify(path, &identity))
        return false;
    printf("ID_FS_TYPE=ucfs\nID_FS_USAGE=filesystem\n");
    printf("ID_FS_UUID=%s\nID_FS_UUID_ENC=%s\n", identity.uuid, identity.uuid);
    if (!identity.label[0] || blkid_safe_string(identity.label, safe, sizeof(safe)) ||
        blkid_encode_string(identity.label, encoded, sizeof(encoded)))
        return true;
    for (char *c = safe; *c; c++) /* libblkid lets control characters through */
        if (iscntrl((unsigned char)*c))
            *c = '_';
    printf("ID_FS_LABEL=%s\nID_FS_LABEL_ENC=%s\n", safe, encoded);
    return true;
}

/* ---- Clusters ---- */

static void dump_copies(const struct copies *copies)
{
    for (const struct place *place = copies->places; place < copies->places + copies->count;
         place++)
        say("      in cluster " ID " at %u, %u bytes", ID_PARTS(place->cluster),
            place_offset(place), place->length);
}

static void dump_node(const struct node *node)
{
    say("    node %u: mode %o, owner %u:%u, flags %#x, %s %" PRIu64 ", modified %s", node->ino,
        node->mode, node->uid, node->gid, node->flags, S_ISDIR(node->mode) ? "entries" : "size",
        S_ISDIR(node->mode) ? node->children : node->size,
        time_words(node->mtime / 1000000000).text);
    dump_copies(&node->head);
}

static void dump_entry(const struct entry *entry)
{
    switch (entry->type) {
    case ENTRY_NAME:
        say("    name %u: in %u, %.*s", entry->name.ino, entry->name.parent,
            (int)entry->name.length, entry->name.text);
        break;
    case ENTRY_NODE:
        dump_node(&entry->node);
        break;
    case ENTRY_PIECE:
        say("    piece %u of %u", entry->piece.piece, entry->piece.ino);
        dump_copies(&entry->piece.copies);
        break;
    case ENTRY_DELETE:
        say("    delete %u: from %u%s", entry->deletion.ino, entry->deletion.parent,
            entry->deletion.urgent ? ", urgent" : "");
        break;
    case ENTRY_CLUSTER:
        say("    cluster " ID ": generation %" PRIu64 ", flags %#x", ID_PARTS(entry->cluster.id),
            entry->cluster.generation, entry->cluster.flags);
        break;
    case ENTRY_HOT:
        say("    hot %u: cluster " ID ", slices %016" PRIx64, entry->hot.rank,
            ID_PARTS(entry->hot.cluster), entry->hot.slices);
        break;
    }
}

/* Returns whether there were any. Blocks of older segments may follow the newest's. */
static bool dump_journal_blocks(const struct superblock *super, const uint8_t *bytes)
{
    bool any = false;

    for (uint32_t at = 0; at < super->cluster_size; at += BLOCK_BYTES) {
        struct journal_block header;
        struct entry entry;

        if (!journal_block_decode(super, bytes + at, &header))
            continue;
        any = true;
        say("Journal block %u of segment %" PRIu64 ", %u bytes", header.index, header.generation,
            header.length);
        dump_segment("Previous:", &header.previous);
        for (struct source in = source_of(bytes + at + JOURNAL_HEADER_BYTES, header.length);
             source_left(&in) && entry_get(&in, super, &entry);)
            dump_entry(&entry);
    }
    return any;
}

static void dump_records(const struct superblock *super, uint64_t generation, const uint8_t *bytes)
{
    uint32_t end = CLUSTER_HEADER_BYTES;
    struct record record;

    say("Data, generation %" PRIu64 " (records of deleted files included)", generation);
    say(" offset   bytes      inode  piece  group       page     parent  name");
    for (uint32_t at = end;
         record_find(super, generation, bytes, super->cluster_size, &at, &record); at = end) {
        if (at > end)
            say("%7u %7u  (padding, or damaged)", end, at - end);
        say("%7u %7u %10u %6u %6u %10u %10u  %.*s", at, record_size(&record), record.ino,
            record.piece, record.group, record.page, record.parent, record.key_length, record.key);
        end = at + record_size(&record);
    }
}

static uint32_t clusters_of(const struct device_set *set, unsigned index)
{
    const struct set_member *member = &set->members[index];

    return member->device ? superblock_clusters(&member->label.super)
                          : set->anchor.members[index].clusters;
}

static bool find_cluster(const struct device_set *set, const char *which, uint32_t *id)
{
    size_t length = strcspn(which, ":");
    char *first = must_copy_text(which, length);
    uint64_t index = 0, number = 0;
    int err = parse_number(first, which[length] ? &index : &number);

    free(first);
    if (err || (which[length] && parse_number(which + length + 1, &number)))
        return false;
    while (!which[length] && index < set->anchor.member_count && number >= clusters_of(set, index))
        number -= clusters_of(set, index++);
    *id = cluster_id(index, number);
    return index < set->anchor.member_count && number < clusters_of(set, index);
}

int dump_cluster(const struct device_set *set, const char *which, struct ucfs_error *error)
{
    const struct superblock *super = &set->super;
    struct cluster_header header;
    uint32_t id;

    if (!find_cluster(set, which, &id))
        return FAIL(error, -EINVAL, "there is no cluster '%s'; --dump-super shows how many exist",
                    which);

    struct device *device = set->members[cluster_device(id)].device;
    if (!device)
        return FAIL(error, -ENXIO, "cluster %s is on device %u; name that device too", which,
                    cluster_device(id));

    uint8_t *bytes = must_alloc_aligned(super->cluster_size, BLOCK_BYTES);
    int err = device->ops->read(device, bytes, super->cluster_size, cluster_offset(super, id));
    if (err) {
        explain(error, "cannot read %s: %s; check the device", device->path, strerror(-err));
    } else {
        say("Cluster " ID ", at byte %" PRIu64 " of %s", ID_PARTS(id), cluster_offset(super, id),
            device->path);
        if (cluster_header_decode(super, bytes, &header))
            dump_records(super, header.generation, bytes);
        else if (!dump_journal_blocks(super, bytes))
            say("Never written, or its header is damaged");
    }
    free(bytes);
    return err;
}
