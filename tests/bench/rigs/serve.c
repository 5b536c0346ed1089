#include "rigs/serve.h"

#include <errno.h>
#include <stdlib.h>

#include "workload/util.h"

int serve_fuse(const char *mount_point, const char *options,
               const struct fuse_lowlevel_ops *operations)
{
    char *words[] = {program_invocation_short_name, (char *)options};
    struct fuse_args arguments = FUSE_ARGS_INIT(COUNT_OF(words), words);
    struct fuse_session *session =
        fuse_session_new(&arguments, operations, sizeof *operations, NULL);

    if (!session || fuse_set_signal_handlers(session) != 0 ||
        fuse_session_mount(session, mount_point) != 0)
        die("cannot mount on %s", mount_point);

    int result = fuse_session_loop(session);

    fuse_session_unmount(session);
    fuse_remove_signal_handlers(session);
    fuse_session_destroy(session);
    fuse_opt_free_args(&arguments);
    return result < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
