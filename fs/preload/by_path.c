/* The other calls that name a file. */
#include "preload.h"

static long stat_target(const struct target *target, struct stat *status)
{
    struct exchange exchange = {.kind = CALL_STAT};
    struct file *draft = draft_at(target);

    if (draft)
        return file_stat(draft, status);

    int verdict = target_call(target, &exchange);
    if (verdict)
        return target_result(target, verdict);
    *status = stat_of(&exchange.reply.attr);
    status->st_dev = target->session->device;
    return 0;
}

long path_stat(int directory, const char *path, struct stat *status)
{
    struct target target;

    return target_begin(directory, path, &target)
               ? target_end(&target, stat_target(&target, status))
               : PASS;
}

static long unlink_target(const struct target *target)
{
    struct exchange exchange = {.kind = CALL_UNLINK};
    struct file *draft = draft_at(target);

    if (!draft) {
        file_displace(file_find(target));
        return target_result(target, target_call(target, &exchange));
    }
    file_unlist(draft);
    draft->attr.nlink = 0;
    draft_touch(draft, false);
    return 0;
}

long path_unlink(int directory, const char *path)
{
    struct target target;

    return target_begin(directory, path, &target) ? target_end(&target, unlink_target(&target))
                                                  : PASS;
}

long path_mkdir(int directory, const char *path, mode_t mode)
{
    struct target target;

    if (!target_begin(directory, path, &target))
        return PASS;
    if (draft_at(&target))
        return target_end(&target, -EEXIST);
    mode &= (ACCESSPERMS | S_ISVTX) & ~process_umask;
    return target_end(&target, target_result(&target, directory_make(&target, mode)));
}

static long rename_target(const struct target *from, const struct target *to)
{
    struct file *file = file_find(from);

    if (!file || file->kind == FILE_COPY || from->session != to->session ||
        from->hash == to->hash) {
        fall_back(from->session, FALLBACK_PATH);
        return PASS;
    }
    publish_beneath(to->session, to->path);
    return draft_rename(file, to);
}

/* Only a file that the process has just written, so what was checked for that will do. */
long path_rename(int from_directory, const char *from, int to_directory, const char *to)
{
    struct target source, target;
    long result = PASS;

    if (from && to && may_be_inside(to_directory, to) &&
        target_begin_inside(from_directory, from, false, &source)) {
        if (resolve(to, UNCHECKED, &target)) {
            result = rename_target(&source, &target);
            session_put(target.session);
        }
        target_end(&source, 0);
    }
    if (result == PASS) {
        before_path(from_directory, from);
        before_path(to_directory, to);
    }
    return result;
}

long path_chmod(int directory, const char *path, mode_t mode)
{
    struct target target;

    if (!path || !any_drafts() || !target_begin_inside(directory, path, false, &target)) {
        before_path(directory, path);
        return PASS;
    }

    struct file *draft = draft_at(&target);
    return target_end(&target, draft && draft_chmod(draft, mode) ? 0 : target_pass(&target));
}
