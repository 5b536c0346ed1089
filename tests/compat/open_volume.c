/* open-volume DEVICES OPTIONS [COUNTER...]: prints the name of each COUNTER that libucfs has. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <ucfs.h>

int main(int argc, char **argv)
{
    struct ucfs_error error;
    struct ucfs *volume;

    if (argc < 3)
        errx(EXIT_FAILURE, "usage: open-volume DEVICES OPTIONS [COUNTER...]");
    if (ucfs_check_options(argv[2], &error) || ucfs_open(argv[1], argv[2], NULL, &volume, &error))
        errx(EXIT_FAILURE, "%s", error.message);
    for (int i = 3; i < argc; i++)
        if (ucfs_counter(volume, argv[i]) >= 0)
            puts(argv[i]);
    return ucfs_close(volume) ? EXIT_FAILURE : EXIT_SUCCESS;
}
