/* The containers and helpers. */
#include <inttypes.h>
#include <stdio.h>

#include "base/list.h"
#include "base/map.h"
#include "base/parse.h"
#include "base/report.h"
#include "base/table.h"
#include "random.h"
#include "store/catalog/namelist.h"
#include "testing.h"

#define KEYS 2000

static void assert_map_holds(const struct map *map, const uintptr_t expected[KEYS])
{
    size_t count = 0, visited = 0;

    for (uint64_t key = 0; key < KEYS; key++) {
        assert_int_equal(map_get_number(map, key << 32), expected[key]);
        count += expected[key] != 0;
    }
    map_for_each (slot, map) {
        assert_int_equal(slot->number, expected[slot->key >> 32]);
        visited++;
    }
    assert_int_equal(map->count, count);
    assert_int_equal(visited, count);
}

TEST(a_map_agrees_with_an_array_as_it_grows_and_shrinks)
{
    static const unsigned percents_set[] = {90, 50, 0, 20, 0};
    uintptr_t expected[KEYS] = {0};
    struct random random = {1};
    struct map map = {0};

    map_remove(&map, 1);
    assert_null(map_get(&map, 0));
    for (size_t round = 0; round < COUNT_OF(percents_set); round++) {
        for (uintptr_t step = 1; step <= 20000; step++) {
            uint64_t key = random_below(&random, KEYS);

            expected[key] = random_below(&random, 100) < percents_set[round] ? step : 0;
            if (expected[key])
                map_set_number(&map, key << 32, step);
            else
                map_remove(&map, key << 32);
            if (step % 500 == 0)
                assert_map_holds(&map, expected);
        }
    }
    assert_true(map.capacity <= 64);
    map_clear(&map);
    assert_null(map_next(&map, NULL));
}

/* `blocks` has 0 for a key without a name. Each name's text is its block. */
static void assert_namelist_holds(const struct namelist *list, const uint64_t blocks[KEYS])
{
    const struct recent_name *name = namelist_from(list, 0);

    for (uint64_t key = 0; key < KEYS; key++) {
        assert_ptr_equal(namelist_from(list, key), name);
        if (!blocks[key])
            continue;
        assert_int_equal(name->key, key);
        assert_int_equal(strtoull(name->text, NULL, 10), blocks[key]);
        name = namelist_from(list, key + 1);
    }
    assert_null(name);
    for (size_t run = 0; run < list->runs.count; run++)
        assert_in_range(list->runs.items[run].names.count, 1, 128); /* or adding takes long */
}

TEST(a_namelist_agrees_with_an_array_through_adding_removing_and_pruning)
{
    static const unsigned percents_added[] = {90, 50, 0, 100, 20};
    uint64_t blocks[KEYS] = {0};
    struct random random = {3};
    struct namelist list = {0};
    uint64_t block = 0;
    char text[32];

    for (size_t round = 0; round < COUNT_OF(percents_added); round++) {
        for (unsigned step = 0; step < 10000; step++) {
            uint64_t key = round == 3 ? step % KEYS : random_below(&random, KEYS);

            blocks[key] = random_below(&random, 100) < percents_added[round] ? ++block : 0;
            size_t length = snprintf(text, sizeof(text), "%" PRIu64, block);
            if (blocks[key])
                namelist_add(&list, (struct recent_name){key, block, must_copy_text(text, length)});
            else
                namelist_remove(&list, key);
            if (step % 500 == 0)
                assert_namelist_holds(&list, blocks);
        }
        for (uint64_t cursor = 0; namelist_prune(&list, block - 1000, &cursor);)
            continue;
        for (uint64_t key = 0; key < KEYS; key++)
            blocks[key] = blocks[key] > block - 1000 ? blocks[key] : 0;
        assert_namelist_holds(&list, blocks);
    }
    namelist_destroy(&list);
}

TEST(a_namelist_s_runs_stay_half_full_whatever_the_order)
{
    struct namelist list = {0};

    for (uint64_t n = 0; n < KEYS; n++)
        namelist_add(&list, (struct recent_name){n < 127 ? n : 2ULL * KEYS - n, 1, NULL});
    assert_in_range(list.runs.count, KEYS / 128, KEYS / 64);
    namelist_destroy(&list);
}

struct keyed {
    uint32_t key, filler;
};

TEST(a_vector_stays_sorted_through_inserts_and_erases)
{
    VECTOR(struct keyed) vector = {0};
    bool present[KEYS] = {0};
    struct random random = {2};

    assert_int_equal(vector_search(&vector, key, 5), 0);
    for (int step = 0; step < 10000; step++) {
        uint32_t key = random_below(&random, KEYS);
        size_t at = vector_search(&vector, key, key);

        assert_int_equal(at < vector.count && vector.items[at].key == key, present[key]);
        if (present[key])
            vector_erase(&vector, at, 1);
        else
            *vector_insert(&vector, at) = (struct keyed){key, UINT32_MAX};
        present[key] = !present[key];
    }

    size_t at = 0;
    for (uint32_t key = 0; key < KEYS; key++)
        if (present[key])
            assert_int_equal(vector.items[at++].key, key);
    assert_int_equal(vector.count, at);
    vector_free(&vector);
    assert_int_equal(vector.count, 0);
}

TEST(a_table_grows_without_moving_its_items)
{
    struct table table = {.item_size = sizeof(uint64_t)};

    table_reserve(&table, 1);
    uint64_t *first = table_at(&table, 0);
    *first = 7;
    table_reserve(&table, 2 * TABLE_CHUNK_ITEMS + 1);
    assert_ptr_equal(table_at(&table, 0), first);
    for (uint64_t at = 1; at <= 2ULL * TABLE_CHUNK_ITEMS; at++)
        *(uint64_t *)table_at(&table, at) += at;
    for (uint64_t at = 0; at <= 2ULL * TABLE_CHUNK_ITEMS; at++)
        assert_int_equal(*(uint64_t *)table_at(&table, at), at ? at : 7);
    table_clear(&table);
}

struct letter {
    char name;
    struct list link;
};

static void assert_spells(struct list *head, const char *word)
{
    list_for_each (struct letter, letter, head, link)
        assert_int_equal(letter->name, *word++);
    assert_int_equal(*word, 0);
}

TEST(a_link_moves_between_lists)
{
    struct letter letters[] = {{.name = 'a'}, {.name = 'b'}, {.name = 'c'}};
    struct list one, other;

    list_init(&one);
    list_init(&other);
    for (size_t i = 0; i < COUNT_OF(letters); i++) {
        list_init(&letters[i].link);
        list_append(&one, &letters[i].link);
    }
    list_append(&one, &letters[0].link);
    assert_spells(&one, "bca");
    list_prepend(&one, &letters[1].link);
    list_prepend(&one, &letters[2].link);
    assert_spells(&one, "cba");
    list_for_each (struct letter, letter, &one, link)
        list_prepend(&other, &letter->link);
    assert_spells(&other, "abc");
    assert_null(list_first(struct letter, &one, link));
}

TEST(sizes_parse_as_people_type_them)
{
    static const struct {
        const char *text;
        uint64_t bytes;
    } good[] = {{"0", 0},
                {"512B", 512},
                {"4k", 4096},
                {"16M", 16 * MIB},
                {"2GiB", 2048 * MIB},
                {"1pb", 1ULL << 50},
                {"18446744073709551615", UINT64_MAX}};
    static const char *const bad[] = {"", "M", "-1", "+1", " 1", "1 ", "1.5G", "0x10", "1X", "1Mi"};
    uint64_t bytes;

    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_int_equal(parse_size(good[i].text, &bytes), 0);
        assert_int_equal(bytes, good[i].bytes);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(parse_size(bad[i], &bytes), -EINVAL);
    assert_int_equal(parse_size("16384P", &bytes), -ERANGE);
    assert_int_equal(parse_number("18446744073709551616", &bytes), -ERANGE);
    assert_int_equal(parse_number("1K", &bytes), -EINVAL);
}

TEST(a_message_is_one_line_of_ascii)
{
    struct ucfs_error error;
    char flood[2000] = "";

    explain(&error, "%s", "a\n\033[2J\xff");
    assert_string_equal(error.message, "a\\x0a\\x1b[2J\\xff");
    memset(flood, '\n', sizeof(flood) - 1);
    explain(&error, "%s", flood);
    assert_in_range(strlen(error.message), 1000, sizeof(error.message) - 1);
    assert_int_equal(strlen(error.message) % 4, 0);
}
