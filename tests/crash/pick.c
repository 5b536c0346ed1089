#include "pick.h"

#include <stdio.h>
#include <sys/stat.h>

static const struct file *pick_of_type(struct world *world, uint32_t type)
{
    const struct tree *tree = &world->model->tree;
    /* Often a recent one, so that changes pile up on a file between commits. */
    size_t range = random_one_in(&world->random, 2) && tree->count > 4 ? 4 : tree->count;
    size_t skip = random_below(&world->random, range);

    for (size_t i = 0; i < tree->count; i++) {
        const struct file *file = tree->files[tree->count - 1 - (skip + i) % tree->count];

        if (!type || (file->mode & S_IFMT) == type)
            return file;
    }
    return NULL;
}

const struct file *pick_any(struct world *world)
{
    return pick_of_type(world, 0);
}

const struct file *pick_regular(struct world *world)
{
    return pick_of_type(world, S_IFREG);
}

const struct file *pick_directory(struct world *world)
{
    return random_one_in(&world->random, 3) ? NULL : pick_of_type(world, S_IFDIR);
}

const char *pick_name(struct world *world)
{
    char name[UCFS_NAME_MAX + 1];
    /* Long names fill the journal. */
    int width = random_one_in(&world->random, 4) ? UCFS_NAME_MAX - 1 : 2;

    snprintf(name, sizeof(name), "f%-*u", width, (unsigned)random_between(&world->random, 10, 99));
    return model_string(world->model, name);
}

const char *pick_url(struct world *world, char url[URL_BYTES])
{
    unsigned number = random_below(&world->random, 150);
    char name[UCFS_NAME_MAX + 1];

    snprintf(url, URL_BYTES, "http://host%u.test/page%u/%u", number % 5, number % 3, number);
    ucfs_url_to_name(url, name);
    return model_string(world->model, name);
}

size_t pick_size(struct world *world)
{
    struct random *random = &world->random;

    switch (random_below(random, 16)) {
    case 0:
        return random_below(random, FILE_BYTES_MAX);
    case 1:
        return random_below(random, 20) * BLOCK_BYTES;
    case 2:
    case 3:
    case 4:
        return random_below(random, 600);
    default:
        return random_below(random, 4 * world->usual_bytes);
    }
}

struct bytes pick_bytes(struct world *world, size_t size)
{
    return (struct bytes){noise() + random_below(&world->random, NOISE_BYTES - size), size};
}
