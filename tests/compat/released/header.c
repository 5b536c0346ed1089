/* What the released ucfs.h has and abidiff does not compare: constants, and members' names. */
#include <ucfs.h>

#define CONSTANT(name, value) _Static_assert((name) == (value), #name " has changed")

#if !defined(UCFS_API) || !defined(UCFS_NAME_MAX) || !defined(UCFS_URL_MAX) || \
    !defined(UCFS_LABEL_MAX) || !defined(UCFS_DEVICES_MAX) || !defined(UCFS_ROOT)
#error "the preprocessor no longer sees a released macro"
#endif

CONSTANT(UCFS_NAME_MAX, 1024);
CONSTANT(UCFS_URL_MAX, 8192);
CONSTANT(UCFS_LABEL_MAX, 63);
CONSTANT(UCFS_DEVICES_MAX, 16);
CONSTANT(UCFS_ROOT, 1);
CONSTANT(UCFS_SET_MODE, 1);
CONSTANT(UCFS_SET_UID, 2);
CONSTANT(UCFS_SET_GID, 4);
CONSTANT(UCFS_SET_SIZE, 8);
CONSTANT(UCFS_SET_ATIME, 16);
CONSTANT(UCFS_SET_MTIME, 32);
CONSTANT(UCFS_RENAME_NOREPLACE, 1);
CONSTANT(UCFS_READ_KEPT, 1);
CONSTANT(UCFS_READ_NO_HIT, 2);
CONSTANT(UCFS_READ_NOWAIT, 4);

/* clang-format off */
const struct ucfs_error error = {.message = ""};
const struct ucfs_format_options format_options = {
    .label = NULL, .uuid = NULL, .cluster_size = 0, .image_size = 0, .force = false};
const struct ucfs_hooks hooks = {
    .context = NULL, .log = NULL, .progress = NULL, .blocking = NULL, .expire = NULL,
    .reclaim = NULL};
const struct ucfs_identity identity = {.uuid = "", .label = ""};
const struct ucfs_space space = {
    .total_bytes = 0, .free_bytes = 0, .total_inodes = 0, .free_inodes = 0};
const struct ucfs_object object = {.data = NULL, .size = 0, .last_modified = 0, .handle = NULL};
const struct ucfs_attr attr = {
    .ino = 0, .size = 0, .stored_bytes = 0, .mode = 0, .nlink = 0, .uid = 0, .gid = 0,
    .atime = {0}, .mtime = {0}, .ctime = {0}, .lost = false};
const struct ucfs_caller caller = {.uid = 0, .gid = 0, .in_group = NULL, .context = NULL};
const struct ucfs_dirent entry = {.name = NULL, .ino = 0, .mode = 0, .next = 0};
/* clang-format on */
