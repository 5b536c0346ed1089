/* Real processes, with threads, killed at any instruction and taking over from one another. */
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "disk/claim.h"
#include "fixture.h"
#include "must.h"
#include "store/shadow/private.h"
#include "worker.h"

#define WORKERS 3

struct shared {
    struct worker workers[WORKERS];
    _Atomic unsigned checks; /* takeovers that got as far as being checked */
};

/* What outlives the daemons. */
static struct {
    struct shared *shared;
    struct host_device device;
    int shadow;
    char options[256];
} keeper;

static void release_devices(void)
{
    close(keeper.device.device);
    close(keeper.device.lock);
    close(keeper.shadow);
    keeper.device.device = keeper.device.lock = keeper.shadow = -1;
}

static void release_all(void *unused)
{
    (void)unused;
    release_devices();
    munmap(keeper.shared, sizeof(*keeper.shared));
}

static void start_keeper(const char *options)
{
    static const struct ucfs_format_options format = {.image_size = 16 * MIB,
                                                      .cluster_size = 128 * KIB};
    const char *path = scratch_path("image");
    struct ucfs_error error;
    struct ucfs *volume;

    snprintf(keeper.options, sizeof(keeper.options), "state=%s,full=enospc,commit=1,%s",
             scratch_path("state"), options);
    keeper.shared = mmap(NULL, sizeof(*keeper.shared), PROT_READ | PROT_WRITE,
                         MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert_true(keeper.shared != MAP_FAILED);
    keeper.shadow = host_new_shadow();
    assert_int_equal(ucfs_format(&path, 1, &format, &error), 0);
    assert_int_equal(host_open(path, keeper.options, NULL, keeper.shadow, &volume, &error), 0);
    assert_int_equal(host_share_device(volume, 1, &keeper.device), -ENODEV);
    assert_int_equal(host_share_device(volume, 0, &keeper.device), 0);
    keeper.device.path = path;
    keeper.device.lock = dup(keeper.device.lock);
    defer(release_all, NULL);
    for (unsigned i = 0; i < WORKERS; i++)
        worker_init(&keeper.shared->workers[i], volume, i);
    volume_abandon(volume);
}

static struct ucfs *take_over(void)
{
    struct worker *workers = keeper.shared->workers;
    struct ucfs_error error;
    struct ucfs *volume;

    for (unsigned i = 0; i < WORKERS; i++)
        worker_settle(&workers[i], keeper.shadow);
    if (host_take_over(&keeper.device, 1, keeper.options, NULL, keeper.shadow, &volume, &error))
        must_fail(__FILE__, __LINE__, error.message);
    for (unsigned i = 0; i < WORKERS; i++)
        worker_inherit(&workers[i], volume);
    MUST(host_resume(volume, &error) == 0);

    int64_t objects = 0;
    for (unsigned i = 0; i < WORKERS; i++)
        objects += worker_check(&workers[i]);
    MUST(ucfs_counter(volume, "objects") == objects);
    keeper.shared->checks++;
    return volume;
}

static unsigned publications_left; /* 0: any number */

void real_publish(struct shadow *shadow) __asm__("__real_shadow_publish");
void publish_or_die(struct shadow *shadow) __asm__("__wrap_shadow_publish");

/* The worst moment, which chance seldom hits: a change has been made, and none of it counts yet. */
void publish_or_die(struct shadow *shadow)
{
    if (publications_left && shadow->end != shadow->header->published && !--publications_left)
        raise(SIGKILL);
    real_publish(shadow);
}

static _Noreturn void serve(unsigned publications)
{
    pthread_t thread;

    publications_left = publications;
    /* Or cmocka would catch them, and run the other tests in this process. */
    for (int number = SIGILL; number <= SIGSEGV; number++)
        signal(number, SIG_DFL);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    take_over();
    for (unsigned i = 0; i < WORKERS; i++)
        MUST(pthread_create(&thread, NULL, worker_run, &keeper.shared->workers[i]) == 0);
    for (;;)
        pause();
}

static uint64_t calls_made(void)
{
    uint64_t calls = 0;

    for (unsigned i = 0; i < WORKERS; i++)
        calls += keeper.shared->workers[i].calls;
    return calls;
}

static pid_t start_daemon(unsigned publications)
{
    pid_t child = fork();

    assert_true(child >= 0);
    if (!child)
        serve(publications);
    return child;
}

static void await_death(pid_t child)
{
    int status;

    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

/* One in three is killed early, most likely during its takeover. */
static void kill_at_random(struct random *random)
{
    uint64_t calls = random_one_in(random, 3) ? 0 : calls_made() + random_between(random, 1, 400);
    pid_t child = start_daemon(0);

    for (unsigned polls = 0; calls_made() < calls && polls < 200000; polls++) {
        assert_int_equal(waitpid(child, NULL, WNOHANG), 0);
        usleep(200);
    }
    usleep(random_below(random, calls ? 200 : 6000));
    kill(child, SIGKILL);
    await_death(child);
    assert_true(calls_made() >= calls);
}

static void run_daemon(struct random *random)
{
    if (random_one_in(random, 2))
        kill_at_random(random);
    else
        await_death(start_daemon(random_between(random, 1, random_one_in(random, 8) ? 3 : 400)));
}

/* All that the last daemon inherited reaches the device. */
static void close_and_check(void)
{
    struct ucfs_error error;
    struct ucfs *volume;

    assert_int_equal(ucfs_close(take_over()), 0);
    release_devices();
    assert_int_equal(ucfs_open(keeper.device.path, keeper.options, NULL, &volume, &error), 0);
    for (unsigned i = 0; i < WORKERS; i++) {
        worker_remount(&keeper.shared->workers[i], volume);
        worker_check(&keeper.shared->workers[i]);
    }
    assert_int_equal(ucfs_close(volume), 0);
}

static void kill_daemons(const char *options)
{
    const char *asked = getenv("UCFS_TAKEOVER_KILLS");
    unsigned long kills = asked ? strtoul(asked, NULL, 10) : getenv("UCFS_SANITIZER") ? 40 : 100;
    struct random random = {1};
    unsigned interrupted = 0, marks_cleared = 0;

    start_keeper(options);
    for (unsigned long i = 0; i < kills; i++) {
        struct stat status;

        run_daemon(&random);
        assert_int_equal(fstat(keeper.shadow, &status), 0);
        assert_in_range(status.st_blocks * 512, 1, 24 * MIB);
    }
    close_and_check();
    for (unsigned i = 0; i < WORKERS; i++) {
        interrupted += keeper.shared->workers[i].interrupted;
        marks_cleared += keeper.shared->workers[i].marks_cleared;
    }
    print_message("%lu kills, %u checks, %u calls interrupted, %u marks cleared\n", kills,
                  keeper.shared->checks, interrupted, marks_cleared);
    assert_true(interrupted > 0 && marks_cleared > 0);
}

TEST(no_call_that_returned_is_lost_with_little_ram)
{
    kill_daemons("mem=1M");
}

TEST(nor_with_more_that_is_dirty)
{
    kill_daemons("mem=4M");
}

TEST(the_device_stays_claimed_between_daemons)
{
    struct ucfs_error error;
    struct ucfs *volume;

    start_keeper("mem=1M");
    assert_int_equal(ucfs_open(keeper.device.path, keeper.options, NULL, &volume, &error), -EBUSY);
    assert_int_equal(unlink(keeper.device.path), 0);
    assert_int_equal(ucfs_close(take_over()), 0);
}

/* ---- Writes that outlive their process ---- */

static atomic_bool writes_ended;

static void *end_writes(void *fd)
{
    usleep(100000);
    writes_ended = true;
    close(*(int *)fd);
    return NULL;
}

TEST(a_successor_waits_for_its_predecessors_open_file)
{
    pthread_t thread;

    start_keeper("mem=1M");

    int fd = open(keeper.device.path, O_RDWR);
    assert_true(claim_writing(fd));
    assert_true(claim_writing(fd));
    assert_int_equal(pthread_create(&thread, NULL, end_writes, &fd), 0);

    struct ucfs *volume = take_over();
    bool waited = writes_ended;
    pthread_join(thread, NULL);
    assert_int_equal(ucfs_close(volume), 0);
    assert_true(waited);
}
