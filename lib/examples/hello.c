/* cc hello.c $(pkg-config --cflags --libs ucfs); mkfs.ucfs -s 64M disk.img; ./a.out disk.img */
#include <stdio.h>
#include <string.h>
#include <ucfs.h>

int main(int argc, char **argv)
{
    const char *url = "http://example.com/", *page = "Hello, world\n";
    struct ucfs_error error = {"usage: hello DEVICE"};
    struct ucfs_object object;
    struct ucfs *volume;

    if (argc != 2 || ucfs_open(argv[1], "mem=16M", NULL, &volume, &error) < 0) {
        fprintf(stderr, "%s\n", error.message);
        return 1;
    }
    int result = ucfs_put(volume, url, page, strlen(page), 0);
    if (result == 0 && (result = ucfs_get(volume, url, &object)) == 0) {
        fwrite(object.data, 1, object.size, stdout); /* straight from the RAM cache */
        ucfs_release(volume, &object);
    }
    int closed = ucfs_close(volume);
    if (result < 0 || closed < 0)
        fprintf(stderr, "%s\n", strerror(result < 0 ? -result : -closed));
    return result < 0 || closed < 0;
}
