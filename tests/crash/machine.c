#include "machine.h"

#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <malloc.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <syslog.h>
#include <unistd.h>

#include "must.h"
#include "store/snapshot/snapshot.h"
#include "ucfs_host.h"

#define BOOT_TIME (1700000000 * SECOND)

/* ---- Scratch space ------------------------------------------------------------------------- */

char *make_scratch_dir(void)
{
    char *path;

    MUST(asprintf(&path, "%s/ucfs-test-XXXXXX", access("/dev/shm", W_OK) ? "/tmp" : "/dev/shm") >
         0);
    MUST(mkdtemp(path));
    return path;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

void remove_scratch_dir(char *path)
{
    MUST(nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS) == 0);
    free(path);
}

static uint64_t noise_words[NOISE_BYTES / sizeof(uint64_t)];

static void make_noise(void)
{
    struct random random = {0};

    for (size_t i = 0; i < NOISE_BYTES / sizeof(uint64_t); i++)
        noise_words[i] = random_next(&random);
}

const uint8_t *noise(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, make_noise);
    return (const uint8_t *)noise_words;
}

/* ---- The state directory ------------------------------------------------------------------- */

static const char *database_path(const struct machine *machine, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "%s/" SNAPSHOT_FILE, machine->state_dir);
    return path;
}

void machine_save_state(const struct machine *machine, struct saved_state *saved)
{
    char path[PATH_MAX];
    struct stat status;
    int fd = open(database_path(machine, path), O_RDONLY);

    saved->size = 0;
    if (fd < 0)
        return;
    MUST(fstat(fd, &status) == 0);
    saved->size = status.st_size;
    saved->data = realloc(saved->data, saved->size + 1);
    MUST(saved->data && read(fd, saved->data, saved->size) == status.st_size);
    close(fd);
}

void machine_restore_state(const struct machine *machine, const struct saved_state *saved)
{
    char path[PATH_MAX];

    if (!saved->size) {
        machine_delete_state(machine);
        return;
    }
    int fd = open(database_path(machine, path), O_WRONLY | O_CREAT, 0600);
    MUST(fd >= 0 && write(fd, saved->data, saved->size) == (ssize_t)saved->size);
    MUST(ftruncate(fd, (off_t)saved->size) == 0);
    close(fd);
}

void machine_delete_state(const struct machine *machine)
{
    char path[PATH_MAX];

    unlink(database_path(machine, path));
}

/* ---- The cut ------------------------------------------------------------------------------- */

static int copy_shadow(int shadow)
{
    int copy = host_new_shadow();

    MUST(copy >= 0);
    for (off_t at = 0; (at = lseek(shadow, at, SEEK_DATA)) >= 0;) {
        off_t end = lseek(shadow, at, SEEK_HOLE);

        MUST(lseek(copy, at, SEEK_SET) == at);
        while (at < end)
            MUST(sendfile(copy, shadow, &at, end - at) > 0);
    }
    return copy;
}

/* What the library writes to the state directory or the shadow after it must not survive either. */
static void freeze_state(struct power *power)
{
    struct machine *machine = (struct machine *)power;

    machine_save_state(machine, &machine->state_at_cut);
    if (machine->keeps_shadow)
        machine->shadow_at_cut = copy_shadow(machine->shadow);
    if (machine->observe_cut)
        machine->observe_cut(machine->observer);
}

/* ---- Chance, the clock and the log --------------------------------------------------------- */

static _Atomic uint64_t library_chance;

/* Linked in place of the library's random_u64(), so that a seed fixes its hashes too. */
uint64_t seeded_random_u64(void) __asm__("__wrap_random_u64");

uint64_t seeded_random_u64(void)
{
    return random_next(&(struct random){library_chance++});
}

static int64_t read_clock(const struct clock *clock)
{
    return ((const struct machine *)((const char *)clock - offsetof(struct machine, clock)))->now;
}

struct timespec machine_time(const struct machine *machine)
{
    return (struct timespec){.tv_sec = machine->now / SECOND, .tv_nsec = machine->now % SECOND};
}

static void log_line(void *context, int priority, const char *message)
{
    struct machine *machine = context;

    machine->warnings += priority <= LOG_WARNING;
    machine->copy_missed |= strstr(message, "without a second copy") != NULL;
    if (machine->verbose)
        printf("    log: %s\n", message);
}

/* ---- The volume ---------------------------------------------------------------------------- */

static struct embedding embed(struct machine *machine, struct device *devices[MACHINE_DISKS_MAX])
{
    struct embedding embedding = {
        .devices = devices,
        .clock = machine->threaded ? &system_clock : &machine->clock,
        .threadless = !machine->threaded,
        .shadow = machine->shadow < 0 ? NULL : &machine->shadow,
    };

    for (unsigned i = 0; i < machine->disk_count; i++)
        if (!machine->unplugged[i])
            devices[embedding.device_count++] = &machine->disks[i].device;
    return embedding;
}

struct machine *machine_new(uint64_t seed, uint32_t cluster_size, const uint64_t *sizes)
{
    struct machine *machine = malloc(sizeof(*machine));

    MUST(machine);
    library_chance = seed;
    /* Volumes come and go by the thousand. Faulting their memory in afresh would double the cost.
     */
    mallopt(M_MMAP_THRESHOLD, 32 * MIB);
    mallopt(M_TRIM_THRESHOLD, 256 * MIB);
    *machine = (struct machine){
        .power = {.lock = PTHREAD_MUTEX_INITIALIZER, .random = {seed}, .on_cut = freeze_state},
        .clock = {.wall = read_clock, .steady = read_clock},
        .now = BOOT_TIME,
        .state_dir = make_scratch_dir(),
        .shadow = -1,
        .shadow_at_cut = -1,
        .hooks = {.context = machine, .log = log_line},
    };
    for (unsigned i = 0; sizes[i]; i++)
        simdisk_init(&machine->disks[machine->disk_count++], &machine->power, i, sizes[i]);

    const uint64_t uuid[2] = {seed, ~seed};
    struct ucfs_format_options options = {.uuid = (uint8_t *)uuid, .cluster_size = cluster_size};
    struct device *devices[MACHINE_DISKS_MAX];
    struct embedding embedding = embed(machine, devices);

    MUST(volume_format(&embedding, &options, &machine->error) == 0);
    return machine;
}

void machine_free(struct machine *machine)
{
    if (machine->volume)
        volume_abandon(machine->volume);
    for (unsigned i = 0; i < machine->disk_count; i++)
        simdisk_destroy(&machine->disks[i]);
    remove_scratch_dir(machine->state_dir);
    free(machine->state_at_cut.data);
    if (machine->shadow >= 0)
        close(machine->shadow);
    if (machine->shadow_at_cut >= 0)
        close(machine->shadow_at_cut);
    free(machine);
}

void machine_add_shadow(struct machine *machine)
{
    machine->shadow = host_new_shadow();
    MUST(machine->shadow >= 0);
}

static int open_volume(struct machine *machine, const char *options, bool inherits)
{
    struct device *devices[MACHINE_DISKS_MAX];
    struct embedding embedding = embed(machine, devices);
    char all[PATH_MAX];

    embedding.inherits = inherits;
    snprintf(all, sizeof(all), "state=%s%s%s", machine->state_dir, *options ? "," : "", options);
    int err = volume_open(&embedding, all, &machine->hooks, &machine->volume, &machine->error);
    if (err)
        machine->volume = NULL;
    return err;
}

int machine_open(struct machine *machine, const char *options)
{
    return open_volume(machine, options, false);
}

int machine_take_over(struct machine *machine, const char *options)
{
    return open_volume(machine, options, true);
}

int machine_close(struct machine *machine)
{
    int err = ucfs_close(machine->volume);

    machine->volume = NULL;
    return err;
}

void machine_crash(struct machine *machine, enum crash crash)
{
    machine->keeps_shadow = false; /* between calls, abandoning the volume freezes the shadow */
    power_cut(&machine->power);
    if (machine->volume)
        volume_abandon(machine->volume);
    machine->volume = NULL;
    if (machine->shadow_at_cut >= 0) {
        close(machine->shadow);
        machine->shadow = machine->shadow_at_cut;
        machine->shadow_at_cut = -1;
    }
    machine_restore_state(machine, &machine->state_at_cut);
    for (unsigned i = 0; i < machine->disk_count; i++)
        (crash == KILL ? simdisk_resume : simdisk_restart)(&machine->disks[i]);
    machine->power.off = false;
    machine->power.requests_since_cut = 0;
}
