/* The daemon's side of the preload library, in cases that a real client cannot be made to hit. */
#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "bare_client.h"
#include "fixture.h"

#define USER 1000

static uint64_t directory;

static void stop_hub(void *unused)
{
    (void)unused;
    if (hub.volume)
        bare_hub_stop();
}

/* With a directory, "d", that anybody may write. */
static struct client *start_with_client(void)
{
    start("");
    directory = make(UCFS_ROOT, "d", S_IFDIR | 0777);
    bare_hub_start(VOLUME);
    defer(stop_hub, NULL);
    return bare_client(USER);
}

static void assert_holds(const char *name, const char *text)
{
    uint64_t ino = look_up(directory, name);

    assert_content(ino, text, strlen(text));
    ucfs_forget(VOLUME, ino, 1);
}

static struct reply call_with(struct client *client, enum call_kind kind, unsigned handle,
                              const char *path)
{
    struct question question = {.kind = kind, .handle = handle};

    snprintf(question.path, sizeof(question.path), "%s", path);
    return bare_call(client, question);
}

static uint8_t mark_on(const char *name)
{
    return hub.board->watched[bucket_of(directory_key(directory), name)];
}

/* ---- Order ---- */

TEST(messages_are_carried_out_in_the_order_that_they_were_sent)
{
    struct client *first = start_with_client(), *second = bare_client(USER);

    bare_store(second, 0, "d/a", "old");
    bare_store(first, 0, "d/a", "new");
    bare_store(first, 1, "d/b", "old");
    bare_store(second, 1, "d/b", "new");
    bare_drain();
    assert_holds("a", "new");
    assert_holds("b", "new");
}

TEST(many_rings_are_merged_in_order)
{
    struct client *clients[9] = {start_with_client()};
    char text[8];

    for (size_t i = 1; i < COUNT_OF(clients); i++)
        clients[i] = bare_client(USER);
    for (unsigned n = 0; n < 200; n++) {
        snprintf(text, sizeof(text), "%u", n);
        bare_store(clients[noise()[n] % COUNT_OF(clients)], n, n % 2 ? "d/a" : "d/b", text);
    }
    bare_drain();
    assert_holds("a", "199");
    assert_holds("b", "198");
}

TEST(a_stamp_in_the_future_holds_nothing_up)
{
    struct client *client = start_with_client();

    bare_store(client, 0, "d/a", "text")->stamp = INT64_MAX;
    bare_drain();
    assert_holds("a", "text");
}

TEST(a_draft_does_not_outlast_a_power_cut_or_its_client)
{
    struct client *client = start_with_client();
    int64_t objects = counter("objects");

    bare_store(client, 0, "d/whole", "text");
    bare_store(client, 1, "d/part", "text");
    client->area->tail -= MESSAGE_ALIGN; /* it never said that it had finished */
    bare_drain();
    sync_volume();
    bare_hub_stop();
    assert_int_equal(counter("objects"), objects + 1);

    cut_power_and_reopen("");
    assert_holds("whole", "text");
    assert_false(exists(directory, "part"));
    assert_int_equal(counter("objects"), objects + 1);
}

/* ---- The kernel's names ---- */

TEST(a_lookup_sees_what_was_sent_and_then_has_the_name_to_itself)
{
    struct client *client = start_with_client();

    bare_store(client, 0, "d/a", "first");

    uint64_t ino = bare_kernel_lookup(directory, "a");
    assert_content(ino, "first", 5);
    assert_true(client->area->handles[0] & HANDLE_STALE);

    const struct message *second = bare_store(client, 1, "d/a", "second");
    assert_int_equal(call_with(client, CALL_OPEN, 2, "d/a").verdict, FALLBACK_HELD);
    assert_int_equal(call_with(client, CALL_UNLINK, 0, "d/a").verdict, FALLBACK_HELD);
    assert_int_equal(second->verdict, FALLBACK_HELD);
    assert_holds("a", "first");

    bare_kernel_forget(ino);
    assert_int_equal(call_with(client, CALL_UNLINK, 0, "d/a").verdict, 0);
}

TEST(an_append_counts_before_a_lookup_and_not_after_it)
{
    struct client *client = start_with_client();
    struct message append = {.kind = MESSAGE_APPEND, .handle = 1};

    bare_store(client, 0, "d/log", "1");
    assert_int_equal(call_with(client, CALL_APPENDER, 1, "d/log").verdict, 0);
    bare_send(client, append, NULL, "2", 1);
    bare_kernel_lookup(directory, "log");

    const struct message *late = bare_send(client, append, NULL, "3", 1);
    bare_drain();
    assert_int_equal(late->verdict, FALLBACK_HELD);
    assert_holds("log", "12");
}

TEST(more_lookups_than_can_be_counted_leave_a_name_held)
{
    struct client *client = start_with_client();
    uint64_t ino = make_file(directory, "a", "text", 4);

    for (unsigned i = 0; i < 3000; i++)
        bare_kernel_lookup(directory, "a");
    for (unsigned i = 1; i < 3000; i++)
        bare_kernel_forget(ino);
    assert_int_equal(call_with(client, CALL_STAT, 0, "d/a").verdict, FALLBACK_HELD);
}

TEST(more_marks_than_can_be_counted_leave_a_name_marked)
{
    struct client *client = start_with_client();

    bare_store(client, 0, "d/a", "text");
    for (unsigned handle = 1; handle <= 300; handle++)
        assert_int_equal(call_with(client, CALL_OPEN, handle, "d/a").verdict, 0);
    for (unsigned handle = 1; handle <= 300; handle++) {
        bare_send(client, (struct message){.kind = MESSAGE_RELEASE, .handle = handle}, NULL, NULL,
                  0);
        bare_drain();
        assert_true(mark_on("a"));
    }
}

static double seconds_absent(const char *name)
{
    struct claim claim = clients_claim(directory, name, false);
    double seconds = clients_note_absent(claim, 1e6);

    clients_end_claim(claim);
    return seconds;
}

TEST(the_kernel_keeps_only_as_many_absent_names_as_are_marked)
{
    unsigned kept = 0;

    bare_remove(start_with_client());
    for (unsigned n = 0; n < 20000; n++) {
        char name[16];

        snprintf(name, sizeof(name), "%u", n);
        if (seconds_absent(name) > 0) {
            assert_true(mark_on(name));
            kept++;
        }
    }
    assert_in_range(kept, 16384, 19999);
}

TEST(a_name_that_the_kernel_knows_to_be_absent_is_left_to_it)
{
    bare_remove(start_with_client());
    assert_true(seconds_absent("before") > 0);

    struct client *client = bare_client(USER);
    assert_true(seconds_absent("after") == 0);

    const struct message *before = bare_store(client, 0, "d/before", "text");
    const struct message *after = bare_store(client, 1, "d/after", "text");
    bare_drain();
    assert_int_equal(before->verdict, FALLBACK_HELD);
    assert_int_equal(after->verdict, 0);
}

/* ---- Nonsense ---- */

static void assert_expelled(struct client *client)
{
    struct client *other = bare_client(USER);

    bare_store(other, 0, "d/other", "text");
    bare_drain();
    assert_true(client->area->closed);
    assert_int_equal(call_with(client, CALL_STAT, 0, "d").verdict, -ESHUTDOWN);
    assert_false(exists(directory, "a"));
    assert_holds("other", "text");
    bare_remove(client);
}

TEST(lengths_that_do_not_fit_end_a_session)
{
    struct client *client = start_with_client();

    client->area->tail = RING_BYTES + MESSAGE_ALIGN;
    assert_expelled(client);
    bare_store(client = bare_client(USER), 0, "d/a", "text")->data_bytes = UINT32_MAX;
    assert_expelled(client);
    bare_store(client = bare_client(USER), 0, "d/a", "text")->path_bytes = 3;
    assert_expelled(client);
    bare_store(client = bare_client(USER), 0, "d/a", "text")->kind = 999;
    assert_expelled(client);
    bare_store(client = bare_client(USER), 0, "d/../d/a", "text");
    assert_expelled(client);
}

TEST(a_handle_does_only_what_it_was_opened_for)
{
    static const unsigned kinds[] = {MESSAGE_WRITE, MESSAGE_APPEND, MESSAGE_PUBLISH,
                                     MESSAGE_RENAME};

    bare_store(start_with_client(), 0, "d/file", "text");
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        struct client *reader = bare_client(USER + 1);

        assert_int_equal(call_with(reader, CALL_OPEN, 0, "d/file").verdict, 0);
        bare_send(reader, (struct message){.kind = kinds[i]}, "d/a", "d/file", 7);
        assert_expelled(reader);
        assert_holds("file", "text");
    }
}

TEST(too_many_messages_at_once_end_a_session)
{
    struct client *client = start_with_client();

    for (unsigned n = 0; n <= MESSAGES_MAX; n++)
        bare_send(client, (struct message){.kind = MESSAGE_RELEASE}, NULL, NULL, 0);
    assert_expelled(client);
}

TEST(a_draft_that_is_refused_holds_no_inode)
{
    struct client *client = start_with_client();
    int64_t objects = counter("objects");

    bare_store(client, 0, "in the root", "text");
    bare_drain();
    assert_true(client->area->handles[0] & HANDLE_FAILED);
    assert_int_equal(counter("objects"), objects);
}

TEST(a_reader_gets_no_descriptor_without_the_kernels_checks)
{
    struct client *client = start_with_client();
    struct visitor visitor = {USER, USER, getpid()}, stranger = {USER, USER, 1};
    char name[] = "00000000000000000000000000000000+1";
    struct ucfs_attr attr;

    client->process = open("/proc/self", O_PATH | O_CLOEXEC);
    memcpy(client->ticket, name, TICKET_LENGTH);
    bare_store(client, 0, "d/a", "text");
    assert_int_equal(call_with(client, CALL_OPEN, 1, "d/a").verdict, 0);
    assert_int_equal(clients_open_handle(name, O_CREAT | O_RDONLY, &visitor, &attr), -EACCES);
    name[TICKET_LENGTH] = '-';
    assert_int_equal(clients_open_handle(name, 0, &stranger, &attr), -ENOENT);
    assert_int_equal(clients_open_handle(name, 0, &visitor, &attr), 0);
}

static void restore_limit(void *limit)
{
    setrlimit(RLIMIT_NOFILE, limit);
}

static unsigned count_admitted(uint32_t uid)
{
    for (unsigned count = 0;; count++) {
        int fd;

        if (!client_add(UCFS_ROOT, &(struct identity){.uid = uid}, &fd))
            return count;
        close(fd);
    }
}

TEST(one_user_gets_half_of_the_sessions_that_there_are_descriptors_for)
{
    static struct rlimit limit;

    bare_remove(start_with_client());
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &limit), 0);
    defer(restore_limit, &limit);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){256 + 4 * 20, limit.rlim_max}), 0);
    assert_int_equal(count_admitted(1), 10);
    assert_int_equal(count_admitted(2), 10);
    assert_int_equal(count_admitted(3), 0);
}

TEST(a_refusal_tells_nothing_of_the_file)
{
    struct client *client = start_with_client();

    make(directory, "secret", S_IFREG | 0600);
    make(make(directory, "shut", S_IFDIR | 0700), "file", S_IFREG | 0644);

    struct reply reply = call_with(client, CALL_OPEN, 0, "d/secret");
    assert_int_equal(reply.verdict, FALLBACK_DENIED);
    assert_int_equal(reply.attr.ino, 0);

    struct reply present = call_with(client, CALL_STAT, 0, "d/shut/file");
    struct reply absent = call_with(client, CALL_STAT, 0, "d/shut/none");
    assert_int_equal(present.verdict, FALLBACK_DENIED);
    assert_int_equal(present.directory.key, 0);
    assert_memory_equal(&present, &absent, sizeof(present));
}

/* ---- Eviction ---- */

TEST(eviction_gets_a_closed_copy_back_while_the_order_lock_is_held)
{
    struct client *client = start_with_client();

    bare_store(client, 0, "d/open", "text");
    bare_store(client, 1, "d/closed", "text");
    bare_drain();
    client->area->handles[1] = HANDLE_KEPT;
    order_lock();
    clients_reclaim(directory, "open");
    clients_reclaim(directory, "closed");
    order_unlock();
    assert_true(client->handles[0]->is_referenced);
    assert_false(client->handles[1]->is_referenced);
    assert_true(client->area->handles[0] & client->area->handles[1] & HANDLE_UNWANTED);
}

static const struct message *send_rename(struct client *client, const char *to)
{
    bare_store(client, 0, "d/temporary", "text")->kind = MESSAGE_CLAIM;
    bare_drain();
    client->area->handles[0] = HANDLE_KEPT;
    return bare_send(client, (struct message){.kind = MESSAGE_RENAME}, to, "d/temporary", 12);
}

TEST(eviction_does_not_get_a_file_whose_rename_is_on_its_way)
{
    struct client *client = start_with_client();

    send_rename(client, "d/a");
    clients_reclaim(directory, "temporary");
    assert_true(client->handles[0]->is_referenced);
}

TEST(an_evicted_directory_is_made_again_even_as_another_begins_to_change)
{
    const struct message *rename = send_rename(start_with_client(), "d/evicted/a");

    clients_end_change(clients_begin_change(UCFS_ROOT));
    assert_int_equal(rename->verdict, 0);
    assert_true(exists(look_up(directory, "evicted"), "a"));
}
