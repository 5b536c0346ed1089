/* mkfs.ucfs: makes a volume, changes the devices of one, or erases them. */
#include <getopt.h>
#include <stdio.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "erase.h"
#include "reshape.h"
#include "say.h"

static const char usage[] =
    "Usage: mkfs.ucfs [OPTION...] DEVICE...\n"
    "Makes one UCFS volume of up to 16 block devices or image files.\n"
    "\n"
    "  -s, --size SIZE          create or resize image files, as in -s 10G\n"
    "  -L, --label LABEL        a name of up to 63 bytes, for LABEL= in fstab\n"
    "  -U, --uuid UUID          instead of a random one\n"
    "  -c, --cluster-size SIZE  a power of two from 32K to 1M (default: to suit the devices)\n"
    "  -f, --force              overwrite whatever is there, unasked, unless it is in use\n"
    "  -q, --quiet              print only errors\n"
    "  -h, --help\n"
    "  -V, --version\n"
    "\n"
    "To change an unmounted volume and keep its cache (VOLUME is DEV:DEV..., as for mounting):\n"
    "  --add-to VOLUME          format the devices as further members of it\n"
    "  --replace-in VOLUME      format them in place of the members that VOLUME leaves out\n"
    "  --grow                   use all of devices that have been enlarged\n"
    "\n"
    "blkid and wipefs take a UCFS device for blank. Before it is put to another use:\n"
    "  --erase                  remove UCFS from the devices, and so give up their cache\n"
    "\n"
    "Examples:\n"
    "  mkfs.ucfs -L cache /dev/sdb1\n"
    "  mkfs.ucfs /dev/sdb /dev/sdc /dev/sdd\n"
    "  mkfs.ucfs -s 10G cache.img\n"
    "  mkfs.ucfs --add-to /dev/sdb:/dev/sdc:/dev/sdd /dev/sde\n";

enum action {
    FORMAT = CHAR_MAX + 1, /* clear of the short options' letters */
    ADD,
    REPLACE,
    GROW,
    ERASE,
};

struct request {
    enum action action;
    const char *volume; /* for ADD and REPLACE */
    struct ucfs_format_options format;
    uuid_t uuid;
    bool quiet;
    const char *const *paths;
    size_t count;
};

static bool take_image_size(struct request *request, const char *text)
{
    uint64_t *size = &request->format.image_size;

    if (parse_size(text, size) == 0 && *size && *size <= INT64_MAX)
        return true;
    complain("bad image size '%s'; give a whole number and a unit, as in -s 1536M or -s 10G", text);
    return false;
}

static bool take_cluster_size(struct request *request, const char *text)
{
    uint64_t size;

    if (parse_size(text, &size) || size < CLUSTER_SIZE_MIN || size > CLUSTER_SIZE_MAX ||
        !powerof2(size)) {
        complain("bad cluster size '%s'; give 32K, 64K, 128K, 256K, 512K or 1M", text);
        return false;
    }
    request->format.cluster_size = size;
    return true;
}

static bool take_uuid(struct request *request, const char *text)
{
    if (strcmp(text, "random") == 0) {
        request->format.uuid = NULL;
        return true;
    }
    request->format.uuid = request->uuid;
    if (uuid_parse(text, request->uuid) == 0 && !uuid_is_null(request->uuid))
        return true;
    complain("bad UUID '%s'; give one as uuidgen prints it, or leave out -U", text);
    return false;
}

static bool take_action(struct request *request, enum action action, const char *volume)
{
    if (request->action != FORMAT) {
        complain("--add-to, --replace-in, --grow and --erase do not go together; run them in turn");
        return false;
    }
    request->action = action;
    request->volume = volume;
    return true;
}

static bool take_option(struct request *request, int option, char **argv)
{
    switch (option) {
    case ADD:
    case REPLACE:
    case GROW:
    case ERASE:
        return take_action(request, option, optarg);
    case 's':
        return take_image_size(request, optarg);
    case 'c':
        return take_cluster_size(request, optarg);
    case 'U':
        return take_uuid(request, optarg);
    case 'L':
        request->format.label = optarg;
        return true;
    case 'f':
    case 'F': /* as mke2fs spells it */
        request->format.force = true;
        return true;
    case 'q':
    case 'v':
        request->quiet = option == 'q';
        return true;
    case 'h':
        fputs(usage, stdout);
        exit(EXIT_SUCCESS);
    case 'V':
        say("mkfs.ucfs %s (format %d)", ucfs_version(), FORMAT_VERSION);
        exit(EXIT_SUCCESS);
    default:
        complain_of_option(option, argv);
        return false;
    }
}

static bool starts_with_a_file(const char *path, size_t length)
{
    char *start = must_copy_text(path, length);
    bool found = access(start, F_OK) == 0;

    free(start);
    return found;
}

/* With -s, a word in another tool's syntax would otherwise become the name of a new image. */
static bool path_is_plausible(const char *path, bool first)
{
    const char *colon = strchr(path, ':');
    uint64_t size;

    if (access(path, F_OK) == 0)
        return true;
    if (!first && parse_size(path, &size) == 0) {
        complain("'%s' is a size, not a device; UCFS takes whole devices, and -s sizes an image",
                 path);
        return false;
    }
    if (colon && (colon[1] == '/' || starts_with_a_file(path, colon - path))) {
        complain("%s does not exist; separate devices with spaces here, not colons", path);
        return false;
    }
    return true;
}

static bool options_suit_action(const struct request *request)
{
    const struct ucfs_format_options *format = &request->format;
    bool describes_volume = format->label || format->uuid || format->cluster_size;

    if (request->action == ERASE && (describes_volume || format->image_size)) {
        complain("--erase makes no volume; leave out -L, -U, -c and -s");
        return false;
    }
    if (request->action != FORMAT && describes_volume) {
        complain("a volume keeps its label, UUID and cluster size; leave out -L, -U and -c");
        return false;
    }
    return true;
}

static bool parse_arguments(int argc, char **argv, struct request *request)
{
    static const struct option options[] = {
        {"size", required_argument, NULL, 's'},
        {"label", required_argument, NULL, 'L'},
        {"uuid", required_argument, NULL, 'U'},
        {"cluster-size", required_argument, NULL, 'c'},
        {"force", no_argument, NULL, 'f'},
        {"quiet", no_argument, NULL, 'q'},
        {"add-to", required_argument, NULL, ADD},
        {"replace-in", required_argument, NULL, REPLACE},
        {"grow", no_argument, NULL, GROW},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {"erase", no_argument, NULL, ERASE},
        {0},
    };

    for (int option; (option = getopt_long(argc, argv, ":s:L:U:c:fFqvhV", options, NULL)) != -1;)
        if (!take_option(request, option, argv))
            return false;
    request->paths = (const char *const *)argv + optind;
    request->count = argc - optind;
    if (!request->count) {
        complain("no device given; name a partition, or make an image with -s SIZE FILE");
        return false;
    }
    if (request->count > UCFS_DEVICES_MAX) {
        complain("too many devices; a volume has at most %d", UCFS_DEVICES_MAX);
        return false;
    }
    if (!options_suit_action(request))
        return false;
    for (size_t i = 0; i < request->count; i++)
        if (!path_is_plausible(request->paths[i], i == 0))
            return false;
    return true;
}

/* ---- The work ---- */

static bool ask_to_overwrite(const char *path, uint64_t size)
{
    return ask(stderr, "%s is a file of %s that is not blank. Overwrite it?", path,
               size_words(size).text);
}

/* A script has nobody to ask. */
static int format(const struct request *request, const struct ucfs_format_options *options,
                  struct ucfs_error *error)
{
    return format_with_consent(request->paths, request->count, options,
                               isatty(STDIN_FILENO) ? ask_to_overwrite : NULL, error);
}

/* Formatting the new devices as a volume of their own puts them through all of its checks. */
static int prepare_new_devices(const struct request *request, const struct device_set *volume,
                               struct device_set *added, struct ucfs_error *error)
{
    struct ucfs_format_options options = request->format;

    for (size_t i = 0; i < request->count; i++)
        for (size_t j = 0; j < volume->count; j++)
            if (path_same_device(request->paths[i], volume->devices[j]->path))
                return FAIL(error, -EINVAL, "%s is in the volume already; name a new device",
                            request->paths[i]);
    options.cluster_size = volume->super.cluster_size;

    int err = format(request, &options, error);
    for (size_t i = 0; !err && i < request->count; i++)
        err = device_set_open(added, request->paths[i], DEVICE_WRITE, false, error);
    return err;
}

static int add_devices(const struct request *request, struct ucfs_error *error)
{
    struct device_set volume = {0}, added = {0};
    int err = device_set_open(&volume, request->volume, DEVICE_WRITE, false, error);

    if (!err)
        err = offline_read_members(&volume, error);
    if (!err)
        err = reshape_check_count(&volume, request->count, request->action == REPLACE, error);
    if (!err)
        err = prepare_new_devices(request, &volume, &added, error);
    if (!err)
        err = reshape_add(&volume, added.devices, added.count, error);
    device_set_close(&added);
    device_set_close(&volume);
    return err;
}

static int check_growth(struct device *device, uint64_t image_size, struct label *label,
                        struct ucfs_error *error)
{
    if (image_size && file_device_is_block(device))
        return FAIL(error, -EINVAL, "%s is a block device, and -s is for images; leave it out",
                    device->path);
    if (image_size && image_size < device->size)
        return FAIL(error, -EINVAL, "%s has %s, and cannot shrink; give a larger size",
                    device->path, size_words(device->size).text);

    int err = label_read(device, label, error);
    return err ? err
               : reshape_check_growth(device->path, label, MAX(image_size, device->size), error);
}

static int grow(const struct request *request, struct ucfs_error *error)
{
    uint64_t image_size = request->format.image_size;
    struct label labels[UCFS_DEVICES_MAX];
    struct device_set set = {0};
    int err = 0;

    for (size_t i = 0; !err && i < request->count; i++)
        err = device_set_open(&set, request->paths[i], DEVICE_WRITE, false, error);
    for (size_t i = 0; !err && i < set.count; i++)
        err = check_growth(set.devices[i], image_size, &labels[i], error);
    for (size_t i = 0; !err && i < set.count; i++) {
        struct device *device = set.devices[i];

        if (image_size && (err = file_device_resize(device, image_size)))
            explain(error, "cannot resize %s: %s; choose another size", device->path,
                    strerror(-err));
        else
            err = reshape_grow(device, &labels[i], error);
    }
    device_set_close(&set);
    return err;
}

static int perform(const struct request *request, struct ucfs_error *error)
{
    if (request->action == FORMAT)
        return format(request, &request->format, error);
    if (request->action == ERASE)
        return erase(request->paths, request->count, request->format.force, error);
    return request->action == GROW ? grow(request, error) : add_devices(request, error);
}

/* Reads back what was written. */
static int describe(const char *path, bool first, struct ucfs_error *error)
{
    struct device *device;
    struct label label;
    const struct superblock *super = &label.super;
    int err = file_device_open(path, DEVICE_READ, &device, error);

    if (err)
        return err;
    err = label_read(device, &label, error);
    device->ops->close(device);
    if (err)
        return err;
    if (first) {
        say("UUID:          %s", uuid_words(super->uuid).text);
        if (super->label[0])
            say("Label:         %s", super->label);
        say("Cluster size:  %s", size_words(super->cluster_size).text);
    }
    say("Device %u:%*s%s, %s, %u clusters", super->device_index, super->device_index < 10 ? 6 : 5,
        "", path, size_words(super->device_bytes).text, superblock_clusters(super));
    return 0;
}

int main(int argc, char **argv)
{
    struct request request = {.action = FORMAT};
    struct ucfs_error error;

    if (!parse_arguments(argc, argv, &request))
        return EXIT_FAILURE;

    int err = perform(&request, &error);
    for (size_t i = 0; !err && !request.quiet && i < request.count; i++) {
        if (request.action == ERASE)
            say("%s no longer holds UCFS", request.paths[i]);
        else
            err = describe(request.paths[i], i == 0, &error);
    }
    if (err)
        complain("%s", error.message);
    return err ? EXIT_FAILURE : EXIT_SUCCESS;
}
