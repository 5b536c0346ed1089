/* What the whole process shares: the lock, and which descriptors are the library's. */
#include <sys/random.h>
#include <sys/resource.h>

#include "preload.h"

#define LOCK_SPIN_NANOSECONDS 8000
#define HIDDEN_MAX 256
#define HIDDEN_FROM 900 /* select() still works with the program's own */

_Atomic mode_t process_umask;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static _Thread_local struct {
    bool inside;
    int error, cancel_state; /* as they were on entry */
} thread __attribute__((tls_model("initial-exec")));

static struct opening hidden_mark;
static struct opening *_Atomic table[DESCRIPTORS_MAX];
static atomic_uint opening_count;
static atomic_int *hidden[HIDDEN_MAX];

/* ---- The lock ---- */

static bool begin_entering(void)
{
    if (thread.inside)
        return false;
    thread.inside = true;
    thread.error = errno;
    /* Or a thread could end with the lock held. */
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &thread.cancel_state);
    return true;
}

static void finish_leaving(void)
{
    pthread_setcancelstate(thread.cancel_state, NULL);
    errno = thread.error;
    thread.inside = false;
}

bool enter(void)
{
    if (!begin_entering())
        return false;
    lock_take();
    return true;
}

bool try_enter(void)
{
    if (!begin_entering())
        return false;
    if (pthread_mutex_trylock(&lock) == 0)
        return true;
    finish_leaving();
    return false;
}

long leave(long result)
{
    lock_drop();
    finish_leaving();
    return result;
}

bool is_inside(void)
{
    return thread.inside;
}

void lock_drop(void)
{
    pthread_mutex_unlock(&lock);
}

/* Going to sleep and being woken takes longer than the lock is usually held. */
void lock_take(void)
{
    if (pthread_mutex_trylock(&lock) == 0)
        return;
    for (int64_t deadline = steady_now() + LOCK_SPIN_NANOSECONDS; steady_now() < deadline;)
        if (pthread_mutex_trylock(&lock) == 0)
            return;
    pthread_mutex_lock(&lock);
}

void lock_wait(pthread_cond_t *condition)
{
    pthread_cond_wait(condition, &lock);
}

/* ---- Descriptors ---- */

static struct opening *entry_of(int fd)
{
    return fd >= 0 && fd < DESCRIPTORS_MAX ? table[fd] : NULL;
}

bool is_ours(int fd)
{
    return entry_of(fd);
}

bool any_openings(void)
{
    return opening_count;
}

struct opening *opening_of(int fd)
{
    struct opening *opening = entry_of(fd);

    return opening == &hidden_mark ? NULL : opening;
}

void descriptor_set(int fd, struct opening *opening)
{
    opening_count += (opening != NULL) - (opening_of(fd) != NULL);
    table[fd] = opening;
}

static atomic_int **hidden_entry(const atomic_int *place)
{
    for (size_t i = 0; i < HIDDEN_MAX; i++)
        if (hidden[i] == place)
            return &hidden[i];
    return NULL;
}

static int copy_out_of_the_way(int fd)
{
    struct rlimit limit = {0};

    getrlimit(RLIMIT_NOFILE, &limit);

    rlim_t from = limit.rlim_cur / 8 * 7;
    int copy = fcntl(fd, F_DUPFD_CLOEXEC, from < HIDDEN_FROM ? (int)from : HIDDEN_FROM);
    if (copy < DESCRIPTORS_MAX)
        return copy;
    close(copy);
    return -1;
}

bool hide(int fd, atomic_int *place)
{
    atomic_int **entry = hidden_entry(NULL);
    int copy = fd >= 0 && entry ? copy_out_of_the_way(fd) : -1;

    *place = copy;
    if (fd >= 0)
        close(fd);
    if (copy < 0)
        return false;
    *entry = place;
    table[copy] = &hidden_mark;
    return true;
}

void hidden_move(int fd)
{
    for (size_t i = 0; i < HIDDEN_MAX; i++) {
        atomic_int *place = hidden[i];

        if (place && *place == fd) {
            hidden[i] = NULL;
            table[fd] = NULL;
            hide(fd, place);
            return;
        }
    }
}

void hidden_close(atomic_int *place)
{
    atomic_int **entry = hidden_entry(place);

    if (!entry)
        return;
    *entry = NULL;
    table[*place] = NULL;
    close(atomic_exchange(place, -1));
}

void descriptors_forget(void)
{
    for (size_t i = 0; i < HIDDEN_MAX; i++)
        if (hidden[i])
            hidden_close(hidden[i]);
    for (int fd = 0; opening_count && fd < DESCRIPTORS_MAX; fd++)
        if (opening_of(fd))
            descriptor_set(fd, NULL);
}

/* ---- Names that nobody can guess ---- */

static uint64_t random_state[3]; /* a count, and a secret */

void random_reseed(void)
{
    if (getrandom(random_state, sizeof(random_state), GRND_NONBLOCK) < 0)
        random_state[1] ^= (uint64_t)steady_now() << 22 ^ (uint64_t)getpid();
}

uint64_t random_number(void)
{
    random_state[0]++;
    return keyed_hash(random_state, sizeof(random_state), 0);
}
