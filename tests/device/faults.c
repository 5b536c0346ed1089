#include "faults.h"

#include <liburing.h>
#include <unistd.h>

#include "base/base.h"

#define REQUESTS_MAX 64

#define WRAP(type, name, parameters) \
    type __real_##name parameters;   \
    type __wrap_##name parameters;   \
    type __wrap_##name parameters

struct faults faults;

void fault_set(struct fault *fault, int result, int times)
{
    fault->result = result;
    fault->times = times;
    fault->calls = 0;
}

void faults_clear(void)
{
    struct fault *all[] = {&faults.read,   &faults.write,      &faults.flush,
                           &faults.submit, &faults.completion, &faults.wait};

    for (size_t i = 0; i < COUNT_OF(all); i++)
        fault_set(all[i], 0, 0);
}

static bool strikes(struct fault *fault)
{
    return fault->calls++ < fault->times;
}

static int fail_with(const struct fault *fault)
{
    errno = -fault->result;
    return -1;
}

/* ---- Plain calls ---- */

WRAP(ssize_t, pread64, (int fd, void *buffer, size_t size, off_t offset))
{
    if (!strikes(&faults.read))
        return __real_pread64(fd, buffer, size, offset);
    if (faults.read.result < 0)
        return fail_with(&faults.read);
    return __real_pread64(fd, buffer, MIN(size, (size_t)faults.read.result), offset);
}

WRAP(ssize_t, pwritev64, (int fd, const struct iovec *parts, int count, off_t offset))
{
    if (!strikes(&faults.write))
        return __real_pwritev64(fd, parts, count, offset);
    if (faults.write.result < 0)
        return fail_with(&faults.write);
    return pwrite(fd, parts->iov_base, MIN(parts->iov_len, (size_t)faults.write.result), offset);
}

WRAP(int, fdatasync, (int fd))
{
    return strikes(&faults.flush) ? fail_with(&faults.flush) : __real_fdatasync(fd);
}

/* ---- The ring ---- */

/* Makes the kernel do only what the fault leaves of a request. */
static void spoil(struct io_uring_sqe *entry, int result)
{
    const struct iovec *parts = (void *)(uintptr_t)entry->addr; /* NOLINT(*-no-int-to-ptr) */
    uint64_t request = entry->user_data;

    if (result < 0)
        io_uring_prep_nop(entry);
    else if (parts)
        io_uring_prep_write(entry, entry->fd, parts->iov_base, MIN(parts->iov_len, (size_t)result),
                            entry->off);
    entry->user_data = request;
}

static void set_result(struct io_uring *ring, uint64_t request, int result)
{
    struct io_uring_cqe *completion;
    unsigned head;

    io_uring_for_each_cqe(ring, head, completion)
    {
        if (completion->user_data == request)
            completion->res = result;
    }
}

/* Returns once all that was queued has completed. */
static int run_queued(struct io_uring *ring)
{
    uint64_t spoilt[REQUESTS_MAX];
    size_t count = 0;

    ASSERT(io_uring_sq_ready(ring) <= REQUESTS_MAX);
    for (unsigned at = ring->sq.sqe_head; at != ring->sq.sqe_tail; at++) {
        struct io_uring_sqe *entry = &ring->sq.sqes[at & *ring->sq.kring_mask];

        if (strikes(&faults.completion)) {
            spoil(entry, faults.completion.result);
            spoilt[count++] = entry->user_data;
        }
    }

    int submitted = io_uring_submit_and_wait(ring, io_uring_sq_ready(ring));
    for (size_t i = 0; i < count && faults.completion.result < 0; i++)
        set_result(ring, spoilt[i], faults.completion.result);
    return submitted;
}

WRAP(int, io_uring_submit, (struct io_uring * ring))
{
    if (strikes(&faults.submit)) {
        if (faults.submit.result <= 0)
            return faults.submit.result;
        ring->sq.sqe_tail = ring->sq.sqe_head + faults.submit.result;
    }
    /* Requests are held back until the waits have failed, or there would be no need to wait. */
    return faults.wait.calls < faults.wait.times ? (int)io_uring_sq_ready(ring) : run_queued(ring);
}

WRAP(int, __io_uring_get_cqe,
     (struct io_uring * ring, struct io_uring_cqe **completion, unsigned submit, unsigned count,
      sigset_t *mask))
{
    if (strikes(&faults.wait))
        return faults.wait.result;
    run_queued(ring);
    return __real___io_uring_get_cqe(ring, completion, submit, count, mask);
}
