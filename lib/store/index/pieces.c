/* Where a node's pieces are. */
#include "store/index/slot.h"

static const struct extra *extra_of(const struct index *index, uint32_t ino)
{
    static const struct extra none;

    return slot_at(index, ino)->marks.extended ? map_get(&index->extras, ino) : &none;
}

void index_get_copies(const struct index *index, const struct node *node, uint32_t piece,
                      struct copies *copies)
{
    if (!piece) {
        *copies = node->head;
        return;
    }

    const struct extra *extra = extra_of(index, node->ino);
    *copies = (struct copies){0};
    for (size_t at = vector_search(&extra->extents, piece, piece);
         at < extra->extents.count && extra->extents.items[at].piece == piece; at++)
        copies->places[copies->count++] = extra->extents.items[at].place;
}

static void set_extents(struct index *index, const struct node *node, uint32_t piece,
                        const struct copies *copies)
{
    struct copies old;

    index_get_copies(index, node, piece, &old);

    struct extra *extra = index_extend(index, node->ino);
    size_t at = vector_search(&extra->extents, piece, piece);
    vector_erase(&extra->extents, at, excess(old.count, copies->count));
    for (uint32_t i = old.count; i < copies->count; i++)
        vector_insert(&extra->extents, at);
    for (uint32_t i = 0; i < copies->count; i++)
        extra->extents.items[at + i] = (struct extent){piece, copies->places[i]};
    extra->pieces = extra->pieces + !!copies->count - !!old.count;
    index->extents = index->extents + copies->count - old.count;
}

void index_set_copies(struct index *index, struct node *node, uint32_t piece,
                      const struct copies *copies)
{
    if (piece)
        set_extents(index, node, piece, copies);
    else
        node->head = *copies;
    index_put(index, node);
}

uint32_t index_next_piece(const struct index *index, const struct node *node, uint32_t piece)
{
    if (!piece && node->head.count)
        return 0;

    const struct extra *extra = extra_of(index, node->ino);
    size_t at = vector_search(&extra->extents, piece, piece);
    return at < extra->extents.count ? extra->extents.items[at].piece : NO_PIECE;
}

uint32_t index_last_piece(const struct index *index, uint32_t ino)
{
    const struct extra *extra = extra_of(index, ino);

    return extra->extents.count ? extra->extents.items[extra->extents.count - 1].piece : 0;
}

uint32_t index_piece_count(const struct index *index, uint32_t ino)
{
    return extra_of(index, ino)->pieces;
}

bool index_has_place(const struct index *index, uint32_t ino, uint32_t piece, struct place *place,
                     struct node *node)
{
    struct copies copies;

    if (!index_get(index, ino, node))
        return false;
    index_get_copies(index, node, piece, &copies);
    for (unsigned i = 0; i < copies.count; i++) {
        if (place_equal(&copies.places[i], place)) {
            *place = copies.places[i];
            return true;
        }
    }
    return false;
}
