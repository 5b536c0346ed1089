/* Calls on the library's descriptors. What a function here does not do goes to the mount. */
#include <sys/mman.h>

#include "preload.h"

#define APPEND_MAX 4096

/* ---- Coming in, and passing on ---- */

/* If not NULL, the caller is in the library, and must end(). */
static struct opening *begin(int fd)
{
    if (!opening_of(fd) || !enter())
        return NULL;

    struct opening *opening = opening_of(fd);
    if (!opening)
        leave(0);
    return opening;
}

static long end(struct opening *opening, long result)
{
    int err = result == PASS ? escape(opening) : 0;

    return leave(err ? err : result);
}

bool before_descriptor(int fd)
{
    struct opening *opening = begin(fd);
    long result = opening ? end(opening, PASS) : PASS;

    if (result != PASS)
        errno = (int)-result;
    return result == PASS;
}

bool before_directory(int fd)
{
    struct stat status;

    if (!before_descriptor(fd))
        return false;
    if (any_drafts() && enter()) {
        if (fstat(fd, &status) == 0 && S_ISDIR(status.st_mode))
            publish_on(status.st_dev);
        leave(0);
    }
    return true;
}

/* Moving a descriptor to the mount closes another, which would release the process's locks. */
bool before_locking(int fd)
{
    struct session *session;
    struct stat status;

    if (!before_descriptor(fd))
        return false;
    if (any_openings() && fstat(fd, &status) == 0 && enter()) {
        for (unsigned cursor = 0; (session = next_session_on(status.st_dev, &cursor));)
            escape_file(session, &status);
        leave(0);
    }
    return true;
}

/* ---- Reading ---- */

static bool may_read(const struct opening *opening)
{
    const struct file *file = opening->file;

    return (opening->flags & O_ACCMODE) != O_WRONLY && !file->error &&
           !(file_state(file) & HANDLE_STALE);
}

/* -1 if the kernel would refuse them. */
static ssize_t total_size(const struct iovec *parts, int count)
{
    size_t total = 0;

    for (int i = 0; i < count && total <= INT_MAX; i++)
        total += parts[i].iov_len <= INT_MAX ? parts[i].iov_len : INT_MAX + 1UL;
    return count < 0 || count > IOV_MAX || total > INT_MAX ? -1 : (ssize_t)total;
}

/* Some of a file's bytes. */
struct loan {
    struct buffer *buffer; /* with a reference; NULL at the end of the file */
    const char *bytes;
    size_t size;
};

/* Up to `size` bytes. False if the mount must give them. */
static bool borrow(struct file *file, uint64_t offset, size_t size, struct loan *loan)
{
    uint64_t end = offset < file->window ? file->window : file->attr.size;

    *loan = (struct loan){0};
    if (offset >= end || !size)
        return true;
    loan->size = size < end - offset ? size : end - offset;
    if (offset >= file->window) {
        loan->buffer = file->buffer;
        loan->bytes = file->buffer->bytes + (offset - file->window);
        file->buffer->references++;
        return true;
    }

    /* A draft has sent them on. Once it has a name, the kernel reads it better. */
    struct exchange exchange = {
        .kind = CALL_READ,
        .handle = file->handle,
        .offset = offset,
        .size = loan->size < SMALL_FILE_MAX ? loan->size : SMALL_FILE_MAX,
    };
    if (file->kind != FILE_DRAFT || channel_call(file->session, &exchange) || !exchange.data)
        return false;
    *loan = (struct loan){exchange.data, exchange.data->bytes, exchange.reply.size};
    return true;
}

static long read_part(struct file *file, char *to, size_t size, uint64_t offset)
{
    struct loan loan;
    size_t done = 0;

    do {
        if (!borrow(file, offset + done, size - done, &loan))
            return PASS;
        if (loan.size)
            memcpy(to + done, loan.bytes, loan.size);
        buffer_put(loan.buffer);
        done += loan.size;
    } while (loan.size);
    return (long)done;
}

static long read_parts(struct opening *opening, const struct iovec *parts, int count, off_t offset)
{
    uint64_t start = offset == AT_POSITION ? opening->position : (uint64_t)offset;
    long done = 0;

    if (!may_read(opening) || total_size(parts, count) < 0)
        return PASS;
    for (int i = 0; i < count; i++) {
        long part = read_part(opening->file, parts[i].iov_base, parts[i].iov_len, start + done);

        if (part < 0)
            return part;
        done += part;
    }
    if (offset == AT_POSITION)
        opening->position += done;
    return done;
}

long descriptor_read(int fd, const struct iovec *parts, int count, off_t offset)
{
    struct opening *opening = begin(fd);

    return opening ? end(opening, read_parts(opening, parts, count, offset)) : PASS;
}

long descriptor_send(int socket, int fd, off_t *offset, size_t size)
{
    struct opening *opening = begin(fd);
    struct loan loan;

    if (!opening)
        return PASS;
    if (!offset || *offset < 0 || !may_read(opening) ||
        !borrow(opening->file, *offset, size, &loan))
        return end(opening, PASS);
    leave(0);
    if (!loan.size)
        return 0;

    ssize_t sent = write(socket, loan.bytes, loan.size);
    long result = sent < 0 ? -errno : sent;
    *offset += sent < 0 ? 0 : sent;
    buffer_put(loan.buffer);
    return result;
}

/* A copy would not show later writes, so it stands in only for files that get none. */
static bool may_map_copy(const struct opening *opening, size_t size, int protection, int flags,
                         off_t offset)
{
    const struct file *file = opening->file;

    return file->kind == FILE_COPY && may_read(opening) && protection == PROT_READ &&
           (flags == MAP_SHARED || flags == MAP_PRIVATE) && !offset && size &&
           size == file->attr.size && ends_with(file->path, APACHE_BODY);
}

long descriptor_map(int fd, size_t size, int protection, int flags, off_t offset, void **address)
{
    struct opening *opening = begin(fd);
    struct loan loan;

    if (!opening)
        return PASS;
    if (*address || !may_map_copy(opening, size, protection, flags, offset) ||
        !borrow(opening->file, 0, size, &loan))
        return end(opening, PASS);
    leave(0);

    *address =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    long result = *address == MAP_FAILED ? -errno : 0;
    if (!result && loan.size)
        memcpy(*address, loan.bytes, loan.size);
    buffer_put(loan.buffer);
    return result;
}

/* ---- Writing ---- */

/* Somebody has looked at the file through the mount. False if it cannot be had back. */
static bool renew_appender(struct opening *opening)
{
    struct file *old = opening->file;
    struct target target;

    file_target(old, &target);

    struct file *file = file_new(&target, FILE_APPENDER);
    if (!file)
        return false;

    struct exchange exchange = {.kind = CALL_APPENDER, .handle = file->handle};
    directories_call(&target, &exchange);
    file->attr = exchange.reply.attr;
    if (file->attr.ino != old->attr.ino) {
        file_release(file);
        return false;
    }
    file->opens = old->opens;
    opening->file = file;
    file_release(old);
    return true;
}

static long append(struct opening *opening, const struct iovec *part)
{
    if (file_state(opening->file) & HANDLE_STALE && !renew_appender(opening))
        return PASS;

    struct file *file = opening->file;
    const struct message *message = channel_send(file->session, &(struct outgoing){
                                                                    .kind = MESSAGE_APPEND,
                                                                    .handle = file->handle,
                                                                    .data = part->iov_base,
                                                                    .size = part->iov_len,
                                                                });
    int verdict = channel_verdict(file->session, message,
                                  !(file_state(file) & (HANDLE_STALE | HANDLE_FAILED)));
    if (verdict)
        return verdict > 0 || !message ? PASS : verdict;
    opening->position = file->attr.size += part->iov_len;
    return (long)part->iov_len;
}

static long write_parts(struct opening *opening, const struct iovec *parts, int count, off_t offset)
{
    struct file *file = opening->file;
    ssize_t size = total_size(parts, count);
    uint64_t start = offset == AT_POSITION ? opening->position : (uint64_t)offset;

    if (file->kind == FILE_APPENDER && count == 1 && offset == AT_POSITION && size > 0 &&
        size <= APPEND_MAX)
        return append(opening, parts);
    if (file->kind != FILE_DRAFT || file->error || size < 0)
        return PASS;
    if (opening->flags & O_APPEND)
        start = file->attr.size;

    long result = draft_write(file, parts, count, start);
    if (result > 0 && offset == AT_POSITION)
        opening->position = start + result;
    return result;
}

long descriptor_write(int fd, const struct iovec *parts, int count, off_t offset)
{
    struct opening *opening = begin(fd);

    return opening ? end(opening, write_parts(opening, parts, count, offset)) : PASS;
}

/* ---- The rest ---- */

static long seek(struct opening *opening, off_t offset, int whence)
{
    const struct file *file = opening->file;
    off_t from = whence == SEEK_CUR ? (off_t)opening->position : 0, to;

    if (whence == SEEK_END && !(file_state(file) & HANDLE_STALE))
        from = (off_t)file->attr.size;
    else if (whence != SEEK_SET && whence != SEEK_CUR)
        return PASS;
    if (__builtin_add_overflow(from, offset, &to) || to < 0)
        return -EINVAL;
    opening->position = to;
    return to;
}

long descriptor_seek(int fd, off_t offset, int whence)
{
    struct opening *opening = begin(fd);

    return opening ? end(opening, seek(opening, offset, whence)) : PASS;
}

static long stat_file(struct file *file, struct stat *status)
{
    /* Its name may not have been marked yet when another process replaced it. nginx cannot wait. */
    if (file->kind == FILE_PUBLISHED && file->name_kind != NAME_OF_NGINX)
        channel_barrier(file->session);
    if (file->kind == FILE_APPENDER || file_state(file) & (HANDLE_RENAMED | HANDLE_STALE))
        return PASS;
    return file_stat(file, status);
}

long descriptor_stat(int fd, struct stat *status)
{
    struct opening *opening = begin(fd);

    return opening ? end(opening, stat_file(opening->file, status)) : PASS;
}

long descriptor_chmod(int fd, mode_t mode)
{
    struct opening *opening = begin(fd);

    return opening ? end(opening, draft_chmod(opening->file, mode) ? 0 : PASS) : PASS;
}

/* Leaves the library, and the placeholder to the caller. */
static int finish(struct opening *opening)
{
    struct file *file = opening->file;
    int err = file->is_listed ? draft_finish(file) : file->error;

    opening_free(opening);
    file_close(file);
    return (int)leave(err);
}

long descriptor_close(int fd)
{
    struct opening *opening = begin(fd);

    /* To the program, a hidden descriptor is not open. */
    if (!opening)
        return is_ours(fd) && !is_inside() ? -EBADF : PASS;

    int err = finish(opening);
    close(fd);
    return err;
}

void before_replacing(int fd)
{
    if (!is_ours(fd) || !enter())
        return;

    struct opening *opening = opening_of(fd);
    if (opening && escape(opening)) {
        finish(opening);
        return;
    }
    hidden_move(fd);
    leave(0);
}
