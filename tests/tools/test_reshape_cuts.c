/* The power fails during each write and flush of a reshape, in turn. No object may be lost. */
#include <stdio.h>

#include "machine.h"
#include "reshape.h"
#include "testing.h"

#define DISK_BYTES (2 * MIB)
#define OBJECTS 40
#define OBJECT_BYTES 3000
#define SEEDS 6

enum change {
    ADD,
    REPLACE,
    GROW
};

static const char *url_of(unsigned number)
{
    static char url[32];

    snprintf(url, sizeof(url), "http://host%u/", number);
    return url;
}

/* Disk 0 is twice the size that it shows. Disk 2 is blank. */
static struct machine *filled_machine(uint64_t seed)
{
    struct machine *machine =
        machine_new(seed, CLUSTER_SIZE_MIN, (uint64_t[]){2 * DISK_BYTES, DISK_BYTES, 0});
    struct device *devices[] = {&machine->disks[0].device, &machine->disks[1].device};

    memset(machine->disks[0].cache, 0, 2 * DISK_BYTES);
    memset(machine->disks[0].platter, 0, 2 * DISK_BYTES);
    devices[0]->size = DISK_BYTES;
    assert_false(volume_format(&(struct embedding){.devices = devices, .device_count = 2},
                               &(struct ucfs_format_options){.cluster_size = CLUSTER_SIZE_MIN},
                               NULL));
    assert_false(machine_open(machine, "mem=1M"));
    assert_false(ucfs_setxattr(machine->volume, UCFS_ROOT, "user.ucfs.pin", "1", 1, 0, NULL));
    for (unsigned i = 0; i < OBJECTS; i++)
        assert_false(ucfs_put(machine->volume, url_of(i), noise() + i, OBJECT_BYTES, 0));
    assert_false(machine_close(machine));
    simdisk_init(&machine->disks[2], &machine->power, 2, DISK_BYTES);
    machine->unplugged[machine->disk_count++] = true;
    return machine;
}

static void reshape(struct machine *machine, enum change change)
{
    struct device *first = &machine->disks[0].device, *added = &machine->disks[2].device;
    struct device_set set = {.devices = {first, &machine->disks[1].device},
                             .count = change == REPLACE ? 1 : 2};

    machine->unplugged[1] = change == REPLACE;
    assert_false(offline_read_members(&set, NULL));
    if (change == GROW) {
        first->size = 2 * DISK_BYTES;
        assert_false(reshape_grow(first, &set.members[0].label, NULL));
    } else {
        assert_false(reshape_add(&set, &added, 1, NULL));
    }
}

/* Opens the volume as it was meant to become, or else as it was. Returns whether it changed. */
static bool open_either(struct machine *machine, enum change change)
{
    if (change == GROW) {
        assert_false(machine_open(machine, "mem=1M"));
        return (uint64_t)ucfs_counter(machine->volume, "clusters") * CLUSTER_SIZE_MIN >
               2 * DISK_BYTES;
    }
    machine->unplugged[2] = false;
    if (machine_open(machine, "mem=1M") == 0)
        return true;
    machine->unplugged[1] = false;
    machine->unplugged[2] = true;
    assert_false(machine_open(machine, "mem=1M"));
    return false;
}

/* Returns whether the power lasted to the end. */
static bool trial(enum change change, uint64_t seed, uint64_t cut)
{
    struct machine *machine = filled_machine(seed);

    machine->power.countdown = cut;
    reshape(machine, change);

    bool finished = !machine->power.off;
    machine_crash(machine, POWER_CUT);
    assert_true(open_either(machine, change) || !finished);
    for (unsigned i = 0; i < OBJECTS; i++) {
        struct ucfs_object object;

        assert_false(ucfs_get(machine->volume, url_of(i), &object));
        assert_int_equal(object.size, OBJECT_BYTES);
        assert_memory_equal(object.data, noise() + i, OBJECT_BYTES);
        ucfs_release(machine->volume, &object);
    }
    assert_false(machine_close(machine));
    machine_free(machine);
    return finished;
}

static void cut_everywhere(enum change change)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        uint64_t cut = 1;

        while (!trial(change, seed * 100 + cut, cut))
            cut++;
        assert_true(cut > 4);
    }
}

TEST(adding_survives_any_cut)
{
    cut_everywhere(ADD);
}

TEST(replacing_survives_any_cut)
{
    cut_everywhere(REPLACE);
}

TEST(growing_survives_any_cut)
{
    cut_everywhere(GROW);
}
