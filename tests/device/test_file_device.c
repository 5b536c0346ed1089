/* A request that the kernel puts off or cuts short is finished, and one that fails is not. */
#include <fcntl.h>
#include <ftw.h>
#include <liburing.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/base.h"
#include "disk/file_device.h"
#include "faults.h"
#include "testing.h"

#define DEVICES 3
#define PART_BYTES (3 * BLOCK_BYTES)
#define DATA_BYTES (2 * PART_BYTES)
#define OFFSET (5 * BLOCK_BYTES)
#define ALWAYS INT_MAX

static const int put_off[] = {-EAGAIN, -EINTR, -ECANCELED};

static char directory[PATH_MAX / 2], paths[DEVICES][PATH_MAX];
static struct device *devices[DEVICES];
static struct device_request requests[DEVICES];
static _Alignas(BLOCK_BYTES) uint64_t data[DATA_BYTES / 8], found[DATA_BYTES / 8];
/* Out of order in memory, so that running on from one part does not give the next. */
static const struct iovec parts[] = {{(char *)data + PART_BYTES, PART_BYTES}, {data, PART_BYTES}};

static void close_devices(void)
{
    for (int i = 0; i < DEVICES; i++) {
        if (devices[i])
            devices[i]->ops->close(devices[i]);
        devices[i] = NULL;
    }
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static void remove_images(void *top)
{
    close_devices();
    nftw(top, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

static void open_images(void)
{
    const char *parent = getenv("TMPDIR");

    faults_clear();
    snprintf(directory, sizeof(directory), "%s/ucfs-test-XXXXXX", parent ? parent : "/var/tmp");
    assert_non_null(mkdtemp(directory));
    defer(remove_images, directory);
    for (int i = 0; i < DEVICES; i++) {
        snprintf(paths[i], PATH_MAX, "%s/disk%d.img", directory, i);
        close(creat(paths[i], 0600));
        assert_int_equal(truncate(paths[i], 16 * MIB), 0);
        assert_int_equal(file_device_open(paths[i], DEVICE_WRITE, &devices[i], NULL), 0);
    }
}

static void require_ring(void)
{
    struct io_uring ring;

    if (io_uring_queue_init(1, &ring, 0))
        skip();
    io_uring_queue_exit(&ring);
}

/* Writes new data to the first `count` devices. More than one go through the ring. */
static void submit_writes(int count)
{
    static uint64_t serial;

    for (size_t i = 0; i < COUNT_OF(data); i++)
        data[i] = ++serial;
    for (int i = 0; i < count; i++)
        requests[i] = (struct device_request){devices[i], parts, OFFSET, COUNT_OF(parts), 1};
    device_submit(requests, count);
}

static void submit_flushes(int count)
{
    for (int i = 0; i < count; i++)
        requests[i] = (struct device_request){.device = devices[i], .result = 1};
    device_submit(requests, count);
}

static void assert_results(int count, int first, int rest)
{
    for (int i = 0; i < count; i++)
        assert_int_equal(requests[i].result, i ? rest : first);
}

static int read_back(struct device *device)
{
    memset(found, 0, sizeof(found));
    return device->ops->read(device, found, sizeof(found), OFFSET);
}

static void assert_written(int count)
{
    assert_results(count, 0, 0);
    for (int i = 0; i < count; i++) {
        assert_int_equal(read_back(devices[i]), 0);
        assert_memory_equal(found, parts[0].iov_base, PART_BYTES);
        assert_memory_equal((char *)found + PART_BYTES, parts[1].iov_base, PART_BYTES);
    }
}

/* ---- Plain calls ---- */

TEST(calls_put_off_are_redone)
{
    open_images();
    for (size_t i = 0; i < COUNT_OF(put_off); i++) {
        fault_set(&faults.read, put_off[i], 20);
        fault_set(&faults.write, put_off[i], 20);
        fault_set(&faults.flush, put_off[i], 20);
        submit_writes(1);
        assert_written(1);
        submit_flushes(1);
        assert_results(1, 0, 0);
        assert_int_equal(faults.flush.calls, 21);
    }
}

TEST(short_calls_are_finished)
{
    open_images();
    for (int bytes = BLOCK_BYTES; bytes <= (int)PART_BYTES; bytes += BLOCK_BYTES) {
        for (int times = 1; times <= 6; times++) {
            fault_set(&faults.read, bytes, times);
            fault_set(&faults.write, bytes, times);
            submit_writes(1);
            assert_written(1);
        }
    }
}

TEST(failed_calls_are_not_redone)
{
    open_images();
    fault_set(&faults.read, -EIO, 1);
    assert_int_equal(read_back(devices[0]), -EIO);
    fault_set(&faults.write, -ENOSPC, 1);
    submit_writes(1);
    assert_results(1, -ENOSPC, 0);
    fault_set(&faults.flush, -EIO, 1);
    submit_flushes(1);
    assert_results(1, -EIO, 0);
}

TEST(the_end_of_a_device_is_an_error)
{
    open_images();
    assert_int_equal(truncate(paths[0], OFFSET + BLOCK_BYTES), 0);
    assert_int_equal(read_back(devices[0]), -EIO);
    assert_int_equal(faults.read.calls, 2);
    fault_set(&faults.write, 0, ALWAYS);
    submit_writes(1);
    assert_results(1, -EIO, 0);
    assert_int_equal(faults.write.calls, 1);
}

TEST(redoing_ends)
{
    open_images();
    fault_set(&faults.write, -EINTR, 1000);
    submit_writes(1);
    assert_results(1, -EIO, 0);
}

TEST(a_buffered_flush_is_redone_only_if_interrupted)
{
    open_images();
    assert_int_equal(fcntl(file_device_descriptor(devices[0]), F_SETFL, 0), 0);
    fault_set(&faults.flush, -EINTR, 1);
    submit_flushes(1);
    assert_results(1, 0, 0);
    fault_set(&faults.flush, -EAGAIN, 1);
    submit_flushes(1);
    assert_results(1, -EAGAIN, 0);
}

/* ---- The ring ---- */

TEST(completions_put_off_are_redone)
{
    open_images();
    require_ring();
    for (size_t i = 0; i < COUNT_OF(put_off); i++) {
        faults_clear();
        fault_set(&faults.completion, put_off[i], 2);
        submit_writes(DEVICES);
        assert_written(DEVICES);
        assert_int_equal(faults.write.calls, 2);

        fault_set(&faults.completion, put_off[i], 2);
        submit_flushes(DEVICES);
        assert_results(DEVICES, 0, 0);
        assert_int_equal(faults.flush.calls, 2);
    }
}

TEST(short_completions_are_finished)
{
    open_images();
    require_ring();
    for (int bytes = 0; bytes <= (int)PART_BYTES; bytes += BLOCK_BYTES) {
        fault_set(&faults.completion, bytes, ALWAYS);
        submit_writes(DEVICES);
        assert_written(DEVICES);
        assert_int_equal(faults.completion.calls, DEVICES);
    }
}

TEST(failed_completions_are_not_redone)
{
    open_images();
    require_ring();
    fault_set(&faults.completion, -EIO, 1);
    submit_writes(DEVICES);
    assert_results(DEVICES, -EIO, 0);
    fault_set(&faults.completion, -EIO, 1);
    submit_flushes(DEVICES);
    assert_results(DEVICES, -EIO, 0);
}

TEST(the_ring_outlives_a_submission_put_off)
{
    static const int results[] = {-EAGAIN, -EINTR, -EBUSY, 0, 1};

    open_images();
    require_ring();
    for (size_t i = 0; i < COUNT_OF(results); i++) {
        fault_set(&faults.submit, results[i], 1);
        submit_writes(DEVICES);
        assert_written(DEVICES);

        faults_clear();
        submit_writes(DEVICES);
        assert_written(DEVICES);
        assert_int_equal(faults.completion.calls, DEVICES);
    }
}

TEST(a_forbidden_ring_is_given_up)
{
    open_images();
    require_ring();
    fault_set(&faults.submit, -EPERM, ALWAYS);
    for (int round = 0; round < 2; round++) {
        submit_writes(DEVICES);
        assert_written(DEVICES);
    }
    assert_int_equal(faults.submit.calls, 1);
}

/* The kernel reports a lost write once, so a second flush would succeed. */
TEST(a_short_submission_does_not_hide_a_failed_flush)
{
    open_images();
    require_ring();
    fault_set(&faults.submit, 1, 1);
    fault_set(&faults.completion, -EIO, 1);
    submit_flushes(DEVICES);
    assert_results(DEVICES, -EIO, 0);
    assert_int_equal(faults.flush.calls, DEVICES - 1);
}

TEST(waiting_goes_on)
{
    static const int results[] = {-EINTR, -EAGAIN, -EBUSY};

    open_images();
    require_ring();
    for (size_t i = 0; i < COUNT_OF(results); i++) {
        fault_set(&faults.wait, results[i], 20);
        submit_writes(DEVICES);
        assert_written(DEVICES);
        assert_true(faults.wait.calls > 20);
    }
}

/* ---- A volume ---- */

static struct ucfs *open_volume(void)
{
    char list[DEVICES * PATH_MAX], options[PATH_MAX];
    struct ucfs *volume;

    snprintf(list, sizeof(list), "%s:%s:%s", paths[0], paths[1], paths[2]);
    snprintf(options, sizeof(options), "mem=4M,rebuild,state=%s/state", directory);
    assert_int_equal(ucfs_open(list, options, NULL, &volume, NULL), 0);
    return volume;
}

TEST(a_volume_counts_no_failure)
{
    const char *members[] = {paths[0], paths[1], paths[2]};
    struct ucfs_object object;

    open_images();
    require_ring();
    submit_writes(1);
    close_devices();
    assert_int_equal(ucfs_format(members, DEVICES, &(struct ucfs_format_options){0}, NULL), 0);

    struct ucfs *volume = open_volume();
    fault_set(&faults.completion, -EAGAIN, ALWAYS);
    assert_int_equal(ucfs_put(volume, "http://example.com/", data, sizeof(data), 0), 0);
    assert_int_equal(ucfs_sync(volume), 0);
    assert_true(faults.completion.calls > 0);
    assert_int_equal(ucfs_counter(volume, "write_errors"), 0);
    assert_int_equal(ucfs_counter(volume, "retired_clusters"), 0);
    assert_int_equal(ucfs_counter(volume, "devices_offline"), 0);
    assert_int_equal(ucfs_close(volume), 0);

    volume = open_volume();
    assert_int_equal(ucfs_get(volume, "http://example.com/", &object), 0);
    assert_int_equal(object.size, sizeof(data));
    assert_memory_equal(object.data, data, sizeof(data));
    ucfs_release(volume, &object);
    assert_int_equal(ucfs_close(volume), 0);
}
